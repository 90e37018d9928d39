"""What a test needs from its null: each site's ratio, and those it might have had."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .observation import NUM_POOLED_CLASSES

# With several populations, each class is split by whether b and c share their range.
NUM_CLASSES = 2 * NUM_POOLED_CLASSES


class Outcomes(NamedTuple):
    """The outcomes possible in a stratum: sites of one sample size and allele kind."""

    null: np.ndarray  # probabilities under independent mutations
    alternative: np.ndarray
    ratio: np.ndarray
    fit_class: np.ndarray


class Tables:
    def __init__(self, num_sites: int) -> None:
        self.outcomes: list[Outcomes] = []
        self.stratum = np.zeros(num_sites, np.int64)
        self.ratio = np.zeros(num_sites)  # NaN where the null never gives the site
        self.fit_class = np.zeros(num_sites, np.int64)

    def add(self, sites: np.ndarray, ratios: np.ndarray, outcomes: Outcomes) -> None:
        self.stratum[sites], self.ratio[sites] = len(self.outcomes), ratios
        self.outcomes.append(outcomes)

    def of_sites(self, keep: np.ndarray) -> "Tables":
        subset = Tables(0)
        subset.outcomes, subset.stratum = self.outcomes, self.stratum[keep]
        subset.ratio, subset.fit_class = self.ratio[keep], self.fit_class[keep]
        return subset

    @property
    def stratum_sizes(self) -> np.ndarray:
        return np.bincount(self.stratum, minlength=len(self.outcomes))

    def expected_classes(self) -> np.ndarray:
        """Expected sites in each class, under the null (row 0) and the alternative."""
        expected = np.zeros((2, NUM_CLASSES))
        for size, outcomes in zip(self.stratum_sizes, self.outcomes, strict=True):
            for row, chances in enumerate((outcomes.null, outcomes.alternative)):
                expected[row] += size * np.bincount(
                    outcomes.fit_class, chances, NUM_CLASSES
                )
        return expected


def groups(labels: np.ndarray, members: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Split ``members`` by their labels, largest label first."""
    members = members[np.argsort(-labels[members], kind="stable")]
    for group in np.split(members, np.flatnonzero(np.diff(labels[members])) + 1):
        yield int(labels[group[0]]), group


def check_reachable(null_mass: float, alternative_mass: float) -> None:
    if not (null_mass > 0 and alternative_mass > 0):
        raise ValueError(
            "The null's trees have no branches that could give such sites. Use a null "
            "with more trees, or a lower min_count."
        )
