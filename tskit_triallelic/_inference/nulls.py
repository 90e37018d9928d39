"""From the ``null`` argument to branch sums that line up with the sites."""

import dataclasses
import inspect
from collections.abc import Sequence
from typing import Any

import msprime
import numpy as np
import tskit

from .._core import checks
from .._core.branch_sums import BranchSums
from .._core.cells import total
from .._core.origin import REPLICATES_PER_SITE
from .._core.sites import Sites
from .._core.tree_input import SampleSets, population_samples
from .._readers.trees import sites_of_trees
from .._sources.demography import Model
from .._sources.expected import Expectation, expected_branch_sums
from .._sources.simulation.replicates import DEFAULT_REPLICATES
from .._sources.trees.statistics import branch_sums
from .exact_tables import Solver
from .fit.result import FitResult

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
        if isinstance(data, tskit.TreeSequence) and null is not data:
            sample_sets = None  # they have chosen the data's samples
        if sample_sets is not None and not isinstance(null, tskit.TreeSequence):
            raise ValueError(
                "sample_sets needs a tree sequence as the data or the null."
            )
        if (
            unknown := options.keys()
            - inspect.signature(expected_branch_sums).parameters
        ):
            raise TypeError(f"Unexpected keyword arguments {checks.listing(unknown)}.")
        fit = null if isinstance(null, FitResult) else None
        if not isinstance(null, BranchSums | tskit.TreeSequence):
            model = Model(fit.demography if fit else null)
            options |= {"random_seed": random_seed, "progress": progress}
            sums, solver = _expected(model, sites, fit and fit.population, options)
        elif options:
            raise ValueError(
                f"{checks.listing(options)} can be used only when the null is a "
                "demography. Leave them out."
            )
        elif isinstance(null, BranchSums):
            sums = null
        else:
            if sample_sets is None and sites.counts.shape[1] > 1:
                sample_sets = _matching_sets(null, sites)
            sizes = SampleSets(null, sample_sets)
            _aligned(sites, sizes.names, sizes.sizes)
            sums = branch_sums(null, sample_sets, progress=progress)
            own_trees = sites.position is not None and bool(
                np.isin(sites.position, null.sites_position).all()
            )
        counts = _aligned(sites, sums.populations, sums.sample_sizes)
        return cls(sums, counts, solver, own_trees, fit)

    def assumptions(self, sites: Sites) -> list[str]:
        origin = self.sums.origin
        if origin.num_trees is None or origin.num_replicates is not None:
            notes = [
                "The null demography is right. A wrong one, such as one without recent "
                f"growth, makes the test reject. Its spectrum: {origin}."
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
        return notes

    def warnings(self, mutation_rate: float | None) -> list[str]:
        origin, num_sites, found = self.sums.origin, len(self.counts), []
        if self.fit is not None:
            found += [
                f"About the fitted null: {message}" for message in self.fit.warnings
            ]
        needed = origin.replicates_needed(num_sites)
        if origin.num_replicates is not None and origin.num_replicates < needed:
            found.append(
                f"The null has too few simulated trees for {num_sites:,} sites, so its "
                "Monte Carlo error can pass for signal and the p-value may be too "
                f"small. It has {origin.num_replicates:,} replicates; use "
                f"num_replicates={int(float(f'{1.3 * needed:.2g}'))} or more."
            )
        if origin.inferred:
            found.append(
                "The null's trees were inferred from data. Their errors in shape and "
                "branch length pass for signal, so the p-value may be far too small. "
                "Use likelihood_ratio_test with a fitted demography."
            )
        per_site = (mutation_rate or 0) * total(self.sums.single)
        if per_site > _MANY_MUTATIONS:
            found.append(
                f"At this mutation_rate and sample size a site expects {per_site:.2g} "
                "mutations, so the limit of two mutations a site fails and the test may "
                "be biased. Subsample, or leave out fast sites such as CpG."
            )
        return found


def _expected(
    model: Model, sites: Sites, deme: Any, options: dict
) -> tuple[BranchSums, Solver | None]:
    sizes = sites.counts.sum(axis=2)
    names: Sequence[str | None] = sites.populations or ()
    is_matched = bool(names) and set(names) <= set(model.names)
    if deme or not is_matched and model.sole_population is not None:
        names, sizes = [deme], sizes.sum(axis=1, keepdims=True)
    elif not names:
        raise ValueError(
            f"The model has the populations {checks.listing(model.names)}, but the "
            "sites are unlabelled. Label them with populations (--populations), or with "
            "a dict as sample_sets."
        )

    def request(sizes: Sequence[int], **changes: Any) -> Expectation:
        samples = [
            msprime.SampleSet(int(size), name, ploidy=1)
            for name, size in zip(names, sizes, strict=True)
        ]
        return Expectation(model, samples, **options | changes)

    largest = sizes.max(axis=0)
    expectation = request(largest)
    if expectation.steps is not None:
        return expectation.branch_sums(), lambda n: request([n]).branch_sums()
    if options.get("num_replicates") is not None:
        return expectation.branch_sums(), None
    default = max(DEFAULT_REPLICATES, REPLICATES_PER_SITE * sites.num_sites)
    sums = request(largest, num_replicates=default).branch_sums()
    needed = sums.origin.replicates_needed(sites.num_sites)
    if needed > default:  # trees vary more than usual under this model
        sums = request(largest, num_replicates=3 * needed // 2).branch_sums()
    return sums, None


def _matching_sets(ts: Any, sites: Sites) -> Any:
    if len(population_samples(ts)) < 2:
        return None
    if sites.populations is None:
        raise ValueError(
            "The sites' populations have no names to match with the tree sequence's. "
            "Name them, or give sample_sets."
        )
    return population_samples(ts, sites.populations)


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
