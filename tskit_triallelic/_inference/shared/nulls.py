"""From the ``null`` argument to branch sums that line up with the sites."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

import msprime
import numpy as np
import tskit

from ..._core.branch_sums import BranchSums
from ..._core.cells import total
from ..._core.origin import REPLICATES_PER_SITE
from ..._core.sites import Sites
from ..._core.tree_input import SampleSets, population_samples
from ..._readers.trees import sites_of_trees
from ..._sources.demography import Model
from ..._sources.expected import SOLVER_OPTIONS, Expectation
from ..._sources.simulation.replicates import DEFAULT_REPLICATES
from ..._sources.trees.statistics import UNCOALESCED, branch_sums
from ..._support import checks
from ..fit.result import FitResult
from .exact_tables import Solver

_MANY_MUTATIONS = 0.1  # per site; a few percent of triallelic sites then have three


def data_sites(data: Any, null: Any, sample_sets: Any) -> Sites:
    if isinstance(data, tskit.TreeSequence):
        is_own = null is None or null is data
        sets = SampleSets(data, sample_sets)
        return sites_of_trees(data, sets, isolated_as_missing=not is_own)
    if not isinstance(data, Sites):
        raise TypeError(
            f"data must be Sites or a tree sequence, not {type(data).__name__}. Read a "
            "file with read_vcf, read_table or tskit.load first."
        )
    if null is None:
        raise ValueError(
            "Sites need a null: a demography, a tree sequence or BranchSums. It has no "
            "default, because a wrong demography makes the test reject."
        )
    return data


def stand_in(sizes: Sequence[int], populations: Sequence[str] | None) -> Sites:
    """A site with these sample sizes, for making a null when only the sizes matter."""
    alleles = np.split(np.minimum(np.arange(sum(sizes)), 2), np.cumsum(sizes)[:-1])
    return Sites(
        [[np.bincount(part, minlength=3) for part in alleles]], populations=populations
    )


@dataclasses.dataclass
class Null:
    sums: BranchSums
    counts: np.ndarray  # of the sites, with one column for each axis of the sums
    solver: Solver | None
    own_trees: bool
    fit: FitResult | None

    @classmethod
    def of(
        cls,
        data: Any,
        sites: Sites,
        null: Any,
        sample_sets: Any = None,
        random_seed: int | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> "Null":
        """``options`` are those of ``expected_branch_sums``."""
        null, solver, own_trees = data if null is None else null, None, False
        _check_options(options, null)
        data_sets = None
        if isinstance(data, tskit.TreeSequence) and null is not data:
            data_sets, sample_sets = SampleSets(data, sample_sets), None
        if sample_sets is not None and not isinstance(null, tskit.TreeSequence):
            raise ValueError(
                "sample_sets needs a tree sequence as the data or the null."
            )
        fit = null if isinstance(null, FitResult) else None
        if isinstance(null, BranchSums):
            sums = null
        elif isinstance(null, tskit.TreeSequence):
            sums = _of_trees(null, sites, sample_sets, progress)
            own_trees = sites.position is not None and bool(
                np.isin(sites.position, null.sites_position).all()
            )
        else:
            model = Model(fit.demography if fit else null)
            times = data_sets and [data.nodes_time[nodes] for nodes in data_sets.nodes]
            samples = _samples(model, sites, fit and fit.population, times)
            options |= {"random_seed": random_seed, "progress": progress}
            sums, solver = _expected(model, samples, sites.num_sites, options)
        counts = _aligned(sites, sums.populations, sums.sample_sizes)
        return cls(sums, counts, solver, own_trees, fit)

    def assumptions(self, sites: Sites) -> list[str]:
        origin = self.sums.origin
        if origin.num_trees is None or origin.num_replicates is not None:
            notes = [
                "The null demography and its sampling times are right. A wrong one, "
                "such as one without recent growth, makes the test reject. Its "
                f"spectrum: {origin}."
            ]
        else:
            notes = [
                f"The null is {origin}, taken as exact. Trees inferred from the same "
                "sites can bias the test, and so can few trees from another sample."
            ]
        if self.fit is not None:
            notes.append("The null was fitted to data, and is treated as known.")
        if sites.counts.shape[1] > self.counts.shape[1]:
            notes.append("The populations were pooled, because the null has only one.")
        elif (
            self.counts.shape[1] == 1
            and sites.populations
            and self.sums.populations
            and sites.populations != self.sums.populations
        ):
            notes.append(
                f"Sites from {sites.populations[0]!r} are tested against the null's "
                f"only population, {self.sums.populations[0]!r}."
            )
        return notes

    def source_warnings(self) -> list[str]:
        found = []
        if self.sums.origin.uncoalesced:
            found.append(UNCOALESCED)
        if self.sums.origin.inferred:
            found.append(
                "The null's trees were inferred from data. Their errors bias a test "
                "either way, and make local_tree_test reject true nulls too often. "
                "Prefer likelihood_ratio_test with a fitted demography."
            )
        if self.fit is not None:
            found += [
                f"About the fitted null: {message}" for message in self.fit.warnings
            ]
        return found

    def warnings(self, mutation_rate: float | None) -> list[str]:
        origin, num_sites = self.sums.origin, len(self.counts)
        found, needed = self.source_warnings(), origin.replicates_needed(num_sites)
        if origin.num_replicates is not None and origin.num_replicates < needed:
            found.append(
                f"The null has too few simulated trees for {num_sites:,} sites, so its "
                "Monte Carlo error can pass for signal and the p-value may be too "
                f"small. It has {origin.num_replicates:,} replicates; use "
                f"num_replicates={int(float(f'{1.3 * needed:.2g}'))} or more."
            )
        per_site = (mutation_rate or 0) * total(self.sums.single)
        if per_site > _MANY_MUTATIONS:
            found.append(
                f"At this mutation_rate and sample size a site expects {per_site:.2g} "
                "mutations, so the limit of two mutations a site fails and the test may "
                "be biased. Subsample, or leave out fast sites such as CpG."
            )
        return found


def _check_options(options: dict[str, Any], null: Any) -> None:
    checks.known_options(options, SOLVER_OPTIONS, " Give a demography as null.")
    if options and isinstance(null, BranchSums | tskit.TreeSequence):
        raise ValueError(
            f"{checks.listing(options)} can be used only when the null is a "
            "demography. Leave them out."
        )


def _samples(model: Model, sites: Sites, deme: Any, times: Any) -> list[Any]:
    """Each population's largest sample, at the data's ``times`` if any is ancient."""
    sizes = sites.counts.sum(axis=2)
    names: Sequence[str | None] = sites.populations or ()
    is_matched = bool(names) and set(names) <= set(model.names)
    can_pool = model.is_one_population if names else model.sole_population is not None
    if deme or can_pool and not is_matched:
        names, sizes = [deme], sizes.sum(axis=1, keepdims=True)
        times = times and [np.concatenate(times)]
    elif not names:
        raise ValueError(
            f"The model has the populations {checks.listing(model.names)}, but the "
            "sites are unlabelled. Label them with populations (--populations), or with "
            "a dict as sample_sets."
        )
    if times and np.concatenate(times).any():
        return [
            msprime.SampleSet(int(count), name, float(time), ploidy=1)
            for name, ages in zip(names, times, strict=True)
            for time, count in zip(*np.unique(ages, return_counts=True), strict=True)
        ]
    return [
        msprime.SampleSet(int(size), name, ploidy=1)
        for name, size in zip(names, sizes.max(axis=0), strict=True)
    ]


def _expected(
    model: Model, samples: list[Any], num_sites: int, options: dict[str, Any]
) -> tuple[BranchSums, Solver | None]:
    def solve(n: int) -> BranchSums:
        smaller = [dataclasses.replace(samples[0], num_samples=n)]
        return Expectation(model, smaller, **options).branch_sums()

    def simulate(count: int) -> BranchSums:
        options["num_replicates"] = count
        return Expectation(model, samples, **options).branch_sums()

    expectation = Expectation(model, samples, **options)
    if expectation.steps is not None:
        return expectation.branch_sums(), solve
    if options.get("num_replicates") is not None:
        return expectation.branch_sums(), None
    default = max(DEFAULT_REPLICATES, REPLICATES_PER_SITE * num_sites)
    sums = simulate(default)
    needed = sums.origin.replicates_needed(num_sites)
    # Trees may vary more than usual under this model.
    return simulate(3 * needed // 2) if needed > default else sums, None


def _of_trees(
    ts: Any, sites: Sites, sample_sets: Any, progress: bool | None
) -> BranchSums:
    is_labelled = sites.populations is not None or sites.counts.shape[1] > 1
    if sample_sets is None and is_labelled and len(population_samples(ts)) > 1:
        if sites.populations is None:
            raise ValueError(
                "The sites' populations have no names to match with the tree "
                "sequence's. Name them, or give sample_sets."
            )
        sample_sets = population_samples(ts, sites.populations)
    sets = SampleSets(ts, sample_sets)
    _aligned(sites, sets.names, sets.sizes)  # so that a mistake is found before the work
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return branch_sums(
            ts, sample_sets, progress=progress
        )  # Null repeats its warning


def _aligned(
    sites: Sites, names: Sequence[str] | None, sizes: Sequence[int]
) -> np.ndarray:
    counts = sites.counts
    if len(sizes) == 1:
        counts = counts.sum(axis=1, keepdims=True)
    elif names is not None and sites.populations is not None:
        if lacking := [name for name in sites.populations if name not in names]:
            raise ValueError(
                f"The null has no population {checks.listing(lacking)}, only "
                f"{checks.listing(names)}. Select those, or use another null."
            )
        counts = np.zeros((sites.num_sites, len(names), 3), np.int64)
        counts[:, [names.index(name) for name in sites.populations]] = sites.counts
    elif counts.shape[1] != len(sizes):
        raise ValueError(
            f"The null has {len(sizes)} populations and the sites {counts.shape[1]}. "
            "Label the sites with the same populations."
        )
    most = counts.sum(axis=2).max(axis=0)
    if (most > sizes).any():
        raise ValueError(
            f"The sites have up to {most.tolist()} genomes, but the null only "
            f"{list(sizes)}. Make the null for a larger sample, or use sites.subsample."
        )
    return counts
