"""What a null answers, and how sites are lined up with it."""

import dataclasses
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..._core.cells import total
from ..._core.data.sampling import Sampling, counts_generations
from ..._core.data.sites import Sites
from ..._core.sample_sizes import describe_sizes
from ..._core.sums.branch_sums import BranchSums
from ..._sources.trees.statistics import UNCOALESCED
from ..._support import checks
from ..._support.naming import as_typed
from ..evidence.verdict import Doubt
from ..likelihood.exact_tables import Solver

_MANY_MUTATIONS = 0.1  # per site; a few percent of triallelic sites then have three
_SHIFT_PER_MUTATION = 0.2  # about how far λ falls, for each mutation that a site expects
_REPLICATES_MARGIN = 1.3  # the number needed is itself an estimate


@dataclasses.dataclass(frozen=True)
class Prediction:
    """Branch sums that describe a sampling, perhaps for more genomes than it has."""

    sums: BranchSums
    #: Solves for fewer genomes, where that is quicker than projecting.
    solver: Solver | None = None
    #: Whether the sites arose on these very trees, and so are independent given them.
    own_trees: bool = False
    notes: tuple[str, ...] = ()
    own_doubts: tuple[Doubt, ...] = ()

    def counts(self, sites: Sites) -> np.ndarray:
        """The sites' counts, with a column for each axis of the sums."""
        sums = self.sums
        columns = axes_of(sites.sampling, sums.populations, sums.sample_sizes)
        counts = np.zeros((sites.num_sites, len(sums.sample_sizes), 3), np.int64)
        for population, column in enumerate(columns):
            counts[:, column] += sites.counts[:, population]
        check_large_enough(counts.sum(axis=2).max(axis=0, initial=0), sums.sample_sizes)
        return counts

    def assumptions(self, sampling: Sampling) -> list[str]:
        origin = self.sums.origin
        if origin.num_trees is None or origin.num_replicates is not None:
            source = (
                "The null demography and its sampling times are right. A wrong one, "
                "such as one without recent growth, makes the test reject. Its "
                f"spectrum: {origin}."
            )
        else:
            source = (
                f"The null is {origin}, taken as exact. Trees inferred from the same "
                "sites can bias the test, and so can few trees from another sample."
            )
        notes = [source, *self.notes, *self._pooling(sampling)]
        if sampling.has_ancient_samples and sampling.time_units != origin.time_units:
            notes.append(
                f"Sampling times, in units of {sampling.time_units!r}, were put in "
                f"{origin.time_units}. Ticks and unknown units count as generations."
            )
        return notes

    def _pooling(self, sampling: Sampling) -> list[str]:
        if len(self.sums.sample_sizes) > 1:
            return []
        if len(sampling.sample_sizes) > 1:
            return ["The populations were pooled, because the null has only one."]
        ours, theirs = sampling.populations, self.sums.populations
        if ours is None or theirs is None or ours == theirs:
            return []
        return [
            f"Sites from {ours[0]!r} are tested against the null's only population, "
            f"{theirs[0]!r}."
        ]

    def doubts(self) -> list[Doubt]:
        found = []
        if self.sums.origin.uncoalesced:
            found.append(Doubt(UNCOALESCED))
        if self.sums.origin.inferred:
            text = (
                "The null's trees were inferred from data. Their errors bias a test "
                "either way, and make local_tree_test reject true nulls too often. Use "
                "haplotype_test (--haplotypes), which needs only the genotypes, or have "
                "a null fitted with fit=True (--fit)."
            )
            found.append(Doubt(text))
        return [*found, *self.own_doubts]

    def warnings(self) -> list[str]:
        return [doubt.text for doubt in self.doubts()]

    def noise_warnings(self, num_sites: int) -> list[str]:
        origin = self.sums.origin
        needed = origin.replicates_needed(num_sites)
        if origin.num_replicates is None or origin.num_replicates >= needed:
            return []
        advised = int(float(f"{_REPLICATES_MARGIN * needed:.2g}"))
        return [
            f"The null has too few simulated trees for {num_sites:,} sites, so its "
            "Monte Carlo error can pass for signal and the p-value may be too small. It "
            f"has {origin.num_replicates:,} replicates; use num_replicates={advised} or "
            "more."
        ]

    def rate_doubts(self, mutation_rate: float | None) -> list[Doubt]:
        origin = self.sums.origin
        if mutation_rate is None:
            return []
        if not counts_generations(origin.time_units):
            raise ValueError(
                f"{as_typed('mutation_rate')} is per generation, and the null's times "
                f"are in {origin.time_units}. Leave it out, or rescale the trees."
            )
        per_site = mutation_rate * total(self.sums.single) / origin.covered_share
        if per_site <= _MANY_MUTATIONS:
            return []
        text = (
            f"At this mutation_rate and sample size a site expects {per_site:.2g} "
            "mutations, so the limit of two mutations a site fails and the test may "
            "be biased. Subsample, or leave out fast sites such as CpG."
        )
        return [Doubt(text, too_high=0, too_low=_SHIFT_PER_MUTATION * per_site)]


class Null(Protocol):
    def predict(self, sampling: Sampling, num_sites: int) -> Prediction:
        """Branch sums for the sampling, precise enough for this many sites."""


def axes_of(
    sampling: Sampling, names: Sequence[str] | None, sizes: Sequence[int]
) -> list[int]:
    """The null's axis for each population. A null with one axis pools them."""
    num_populations = len(sampling.sample_sizes)
    if len(sizes) == 1:
        return [0] * num_populations
    if names is not None and sampling.populations is not None:
        if lacking := [name for name in sampling.populations if name not in names]:
            raise ValueError(
                f"The null has no population {checks.listing(lacking)}, only "
                f"{checks.listing(names)}. Select those, or use another null."
            )
        return [names.index(name) for name in sampling.populations]
    if num_populations != len(sizes):
        raise ValueError(
            f"The null has {len(sizes)} populations and the sites {num_populations}. "
            "Label the sites with the same populations."
        )
    return list(range(num_populations))


def check_large_enough(most: np.ndarray, sizes: Sequence[int]) -> None:
    if (most > sizes).any():
        raise ValueError(
            f"The sites have up to {describe_sizes(most)} genomes, but the null only "
            f"{describe_sizes(sizes)}. Make the null for a larger sample, or use "
            f"{as_typed('subsample')}."
        )
