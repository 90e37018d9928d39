"""What a test needs from its null: each site's ratio, and those it might have had."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._support.naming import as_typed
from .observation import NUM_POOLED_CLASSES

_LEAST = 1e-3  # keeps the information finite at λ = 1
# With several populations, each class is split by whether b and c share their range.
NUM_CLASSES = 2 * NUM_POOLED_CLASSES


class Outcomes(NamedTuple):
    """The outcomes possible in a stratum: sites of one sample size and allele kind."""

    null: np.ndarray  # probabilities under independent mutations
    alternative: np.ndarray  # probabilities under simultaneous mutations
    ratio: np.ndarray  # the likelihood ratio that a site with the outcome gets
    fit_class: np.ndarray  # its class for goodness of fit


class Tables:
    """Each site's likelihood ratio, and the outcomes of the stratum that it is in.

    :param num_sites: The length of the arrays ``stratum``, ``ratio`` and ``fit_class``.
    """

    def __init__(self, num_sites: int) -> None:
        self.outcomes: list[Outcomes] = []
        self.stratum = np.zeros(num_sites, np.int64)
        self.ratio = np.zeros(num_sites)  # NaN where the null never gives the site
        self.fit_class = np.zeros(num_sites, np.int64)

    def add(self, sites: np.ndarray, ratios: np.ndarray, outcomes: Outcomes) -> None:
        """Record one stratum.

        :param sites: The indexes of its sites.
        :param ratios: Their likelihood ratios, of the same shape.
        :param outcomes: What such a site might have been.
        """
        self.stratum[sites] = len(self.outcomes)
        self.ratio[sites] = ratios
        self.outcomes.append(outcomes)

    def of_sites(self, keep: np.ndarray) -> "Tables":
        """Select sites.

        :param keep: A mask of shape ``(num_sites,)``, or indexes.
        :return: Tables of those sites, which share these tables' outcomes.
        """
        subset = Tables(0)
        subset.outcomes = self.outcomes
        subset.stratum = self.stratum[keep]
        subset.ratio = self.ratio[keep]
        subset.fit_class = self.fit_class[keep]
        return subset

    @property
    def stratum_sizes(self) -> np.ndarray:
        """The number of sites in each stratum, of shape ``(num_strata,)``."""
        return np.bincount(self.stratum, minlength=len(self.outcomes))

    def pooled_outcomes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each outcome's expected sites under the two mechanisms, and its ratio."""
        null, alternative, ratio, _ = map(
            np.concatenate, zip(*self.outcomes, strict=True)
        )
        sizes = self.stratum_sizes.repeat([len(each.null) for each in self.outcomes])
        return sizes * null, sizes * alternative, ratio

    def information(self, fraction: float) -> float:
        """The mean over sites of the expected squared score, at this λ."""
        null, _, ratio = self.pooled_outcomes()
        likelihoods = np.maximum(1 - fraction + fraction * ratio, _LEAST)
        return float(null @ ((ratio - 1) ** 2 / likelihoods) / len(self.ratio))

    def expected_classes(self) -> np.ndarray:
        """Expected sites in each class, under the null (row 0) and the alternative.

        :return: Numbers of sites, of shape ``(2, NUM_CLASSES)``.
        """
        expected = np.zeros((2, NUM_CLASSES))
        for size, outcomes in zip(self.stratum_sizes, self.outcomes, strict=True):
            for row, chances in enumerate((outcomes.null, outcomes.alternative)):
                expected[row] += size * np.bincount(
                    outcomes.fit_class, chances, NUM_CLASSES
                )
        return expected


def groups(labels: np.ndarray, members: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Split ``members`` by their labels, largest label first.

    :param labels: An integer for every site.
    :param members: The indexes of the sites to split. There must be at least one.
    :return: Each label, with the members that have it.
    """
    members = members[np.argsort(-labels[members], kind="stable")]
    for group in np.split(members, np.flatnonzero(np.diff(labels[members])) + 1):
        yield int(labels[group[0]]), group


def check_reachable(null_mass: float, alternative_mass: float) -> None:
    """Refuse a null under which either mechanism gives no site that would be kept.

    :param null_mass: The total weight of independent mutations, in any unit.
    :param alternative_mass: That of simultaneous mutations.
    """
    if not (null_mass > 0 and alternative_mass > 0):
        raise ValueError(
            "The null's trees have no branches that could give such sites. Use a null "
            f"with more trees, or a lower {as_typed('min_count')}."
        )
