"""Statistics of tree sequences."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import tskit

from ..._core import spectra
from ..._core.branch_sums import BranchSums
from ..._core.cells import (
    Array,
    Grid,
    Tally,
    blocks_of_cells,
    check_dense,
    fold,
    unnamed,
)
from ..._core.moments import CoalescentMoments
from ..._core.mutation_models import Mutations
from ..._core.origin import Origin
from ..._core.sample_sizes import check_sample_size
from ..._core.sampling import counts_generations
from ..._core.site_alleles import site_alleles
from ..._core.tree_input import (
    SampleSets,
    check_calibrated,
    check_tree_sequence,
    checked_windows,
    is_inferred,
)
from ..._core.tree_sampling import cohorts_of_trees, covered_length
from ..._support.feedback import progress_bar, warn
from .batches import Batch, BatchMean
from .forest import Edges, simplified
from .intervals import intervals
from .totals import PairTotals

UNCOALESCED = (
    "Some trees have not coalesced: they have several roots, and the branches above "
    "those are missing from the result. Recapitate the tree sequence first."
)
_EDGES_PER_CALL = 40_000  # bounds the working memory, and lets Ctrl-C through
_TREES_PER_PRODUCT = 512  # enough rows for a matrix product to run at full speed
# The number of replicates is unknown, so a batch grows by one for each 16 done. There
# are then never too few batches for an error, nor too many.
_BATCH_GROWTH = 16


def branch_sums(
    ts: Any, sample_sets: Any = None, *, progress: bool | None = None
) -> BranchSums:
    """Return the branch sums of a tree sequence, averaged along it.

    :param ts: A tree sequence, or an iterable of replicates, which count equally.
    :param sample_sets: Lists of sample nodes, or a dict of them by population name.
        Each set gets an axis. By default all samples are pooled.
    :param progress: Show a progress bar. By default, on a terminal only.
    """
    if isinstance(ts, tskit.TreeSequence):
        sets = _branch_sample_sets(ts, sample_sets)
        totals = PairTotals(Grid(sets.sizes))
        _add_sequence(totals, ts, sets, progress)
        origin = dataclasses.replace(
            _origin(ts, sets), num_trees=ts.num_trees, uncoalesced=totals.uncoalesced
        )
        sums = totals.branch_sums(sets.names, origin)
    else:
        sums = _mean_of_replicates(_replicates(ts, sample_sets, progress))
    if sums.origin.uncoalesced:
        warn(UNCOALESCED)
    return sums


def _origin(ts: tskit.TreeSequence, sets: SampleSets) -> Origin:
    """What is known of the sums before any tree is visited."""
    return Origin(
        inferred=is_inferred(ts),
        cohorts=cohorts_of_trees(ts, sets),
        time_units=ts.time_units,
        covered_share=_covered_share(ts),
    )


def _covered_share(ts: tskit.TreeSequence) -> float:
    return covered_length(ts) / ts.sequence_length


def _branch_sample_sets(ts: Any, sample_sets: Any) -> SampleSets:
    check_calibrated(ts)
    sets = SampleSets(ts, sample_sets)
    check_sample_size(sum(sets.sizes))
    return sets


def _block_breaks(ts: Any, start: float, stop: float) -> np.ndarray:
    """Cut an interval into blocks, each for one call of the kernel."""
    stride = max(_EDGES_PER_CALL, 10 * ts.num_samples, ts.num_edges // 1000)
    inner = ts.edges_left[ts.indexes_edge_insertion_order[stride::stride]]
    return np.unique([start, *inner.clip(start, stop), stop])


def _add_sequence(
    totals: PairTotals, ts: Any, sets: SampleSets, progress: bool | None
) -> None:
    breaks = _block_breaks(ts, 0, ts.sequence_length)
    with progress_bar(progress, "Summing trees", len(breaks) - 1, "blocks") as bar:
        for start, stop in itertools.pairwise(breaks):
            edges = Edges.of_trees(ts, sets, start, stop)
            totals.add_trees(edges, start, stop, weight=1 / ts.sequence_length)
            bar.update()


def _replicates(
    replicates: Any, sample_sets: Any, progress: bool | None
) -> Iterator[tuple[Any, SampleSets]]:
    if isinstance(replicates, tskit.TreeSequence):
        replicates = [replicates]
    if isinstance(replicates, str) or not np.iterable(replicates):
        check_tree_sequence(replicates)
    first = None
    with progress_bar(progress, "Replicates", None, "replicates") as bar:
        for index, ts in enumerate(replicates):
            sets = _branch_sample_sets(ts, sample_sets)
            if first is None:
                first = (sets.sizes, ts.time_units)
            first_sizes, first_units = first
            if sets.sizes != first_sizes:
                raise ValueError(
                    f"Replicate {index} has {sum(sets.sizes)} samples, but the first "
                    f"has {sum(first_sizes)}. Replicates need equal sample sizes."
                )
            if not _are_same_units(ts.time_units, first_units):
                raise ValueError(
                    f"Replicate {index} has the time units {ts.time_units!r}, but the "
                    f"first has {first_units!r}. Convert the replicates to one unit."
                )
            yield ts, sets
            bar.update()
    if first is None:
        raise ValueError(
            "There are no replicates. An iterator from msprime can be used only once, "
            "so make a new one or keep the replicates in a list."
        )


def _are_same_units(one: str, other: str) -> bool:
    return one == other or (counts_generations(one) and counts_generations(other))


def _mean_of_replicates(
    replicates: Iterator[tuple[tskit.TreeSequence, SampleSets]],
) -> BranchSums:
    first_ts, first_sets = next(replicates)
    replicates = itertools.chain([(first_ts, first_sets)], replicates)
    grid = Grid(first_sets.sizes)
    mean = BatchMean(grid)
    num_done = 0
    sum_of_shares = 0.0
    while True:
        totals = PairTotals(grid)
        batch_size = 0
        num_trees = 0
        for ts, sets in itertools.islice(replicates, 1 + num_done // _BATCH_GROWTH):
            _add_sequence(totals, ts, sets, progress=False)
            batch_size += 1
            num_trees += ts.num_trees
            sum_of_shares += _covered_share(ts)
        if batch_size == 0:
            break
        mean.add(Batch(totals, batch_size, num_trees))
        num_done += batch_size
    origin = dataclasses.replace(
        _origin(first_ts, first_sets), covered_share=sum_of_shares / num_done
    )
    return mean.branch_sums(first_sets.names, origin)


def coalescent_moments(ts: Any, *, progress: bool | None = None) -> CoalescentMoments:
    """Return the means of T_k and T_j T_k along a tree sequence, or over replicates.

    Every tree must have one root, and all samples one age. Otherwise use
    :func:`branch_sums`.
    """
    first: Any = 0.0
    second: Any = 0.0
    count = 0
    for replicate, sets in _replicates(ts, None, progress):
        rows = _weighted_intervals(simplified(replicate, sets.nodes[0]))
        while block := list(itertools.islice(rows, _TREES_PER_PRODUCT)):
            weights, times = map(np.array, zip(*block, strict=True))
            first += weights @ times
            second += (times.T * weights) @ times
        count += 1
    is_single = isinstance(ts, tskit.TreeSequence)
    return CoalescentMoments(first / count, second / count, None if is_single else count)


def _weighted_intervals(ts: Any) -> Iterator[tuple[float, np.ndarray]]:
    refusal = "so T_k has no meaning. Use branch_sums, which takes any trees."
    if np.ptp(ts.nodes_time[: ts.num_samples]) > 0:
        raise ValueError(f"The samples include ancient ones, {refusal}")
    for tree in ts.trees():
        if tree.num_roots > 1:
            raise ValueError(
                f"The tree at position {tree.interval.left:g} has {tree.num_roots} "
                f"roots, {refusal}"
            )
        yield tree.span / ts.sequence_length, intervals(tree, ts.nodes_time)


def triallelic_spectrum(
    ts: Any,
    sample_sets: Any = None,
    windows: Any = None,
    mode: str = "site",
    span_normalise: bool = True,
    polarised: bool = True,
    *,
    mutation_model: Any = None,
    sparse: bool = False,
    progress: bool | None = None,
) -> Array:
    """Return the triallelic counterpart of ``ts.allele_frequency_spectrum``.

    Site mode counts the sites where the sample sets carry exactly three alleles, the
    ancestral one among them. Isolated samples count as ancestral. Branch mode times
    μ² is what site mode expects at a low mutation rate μ.

    :param sample_sets: Lists of sample nodes, or a dict of them by population name.
    :param windows: Breakpoints from 0 to the sequence length, ``"trees"`` or
        ``"sites"``. With windows the result has a leading axis for them.
    :param mode: ``"site"`` or ``"branch"``.
    :param span_normalise: Divide by the span of each window.
    :param polarised: If false, fold onto the two smallest of the three counts.
    :param mutation_model: The model that branch mode assumes. Default JC69.
    :param sparse: Return a ``scipy.sparse.coo_array``.
    :param progress: Show a progress bar. By default, on a terminal only.
    :return: The axes ``(b_1, ..., c_1, ...)``, symmetric in b and c.
    """
    if mode not in ("site", "branch"):
        raise ValueError(f"mode is {mode!r}, but must be 'site' or 'branch'.")
    sets = (
        SampleSets(ts, sample_sets)
        if mode == "site"
        else _branch_sample_sets(ts, sample_sets)
    )
    mutations, grid = Mutations(mutation_model), Grid(sets.sizes)
    breaks = checked_windows(ts, windows)
    shape = grid.pair_shape if windows is None else (len(breaks) - 1, *grid.pair_shape)
    if not sparse:
        check_dense(shape)
    if (len(breaks) - 1) * grid.num_keys**2 >= 2**63:
        raise ValueError("The result has more than 2**63 cells. Use fewer windows.")
    scales = 1 / np.diff(breaks) if span_normalise else np.ones(len(breaks) - 1)
    tally = Tally(shape, sparse=sparse)
    if mode == "site":
        parts = _site_cells(ts, sets, breaks, polarised)
    else:
        weights = np.append(mutations.unnamed_weights(), 0)
        parts = _branch_cells(ts, sets, breaks, polarised, weights, progress)
    for window, cells, values in parts:
        tally.add(window * grid.num_keys**2 + cells, values * scales[window])
    return tally.array()


def _site_cells(
    ts: Any, sets: SampleSets, breaks: np.ndarray, polarised: bool
) -> Iterator[tuple[Any, np.ndarray, np.ndarray]]:
    grid = Grid(sets.sizes)
    found = site_alleles(ts, sets, min_mutations=2, isolated_as_missing=False)
    usable = (found.num_carried == 3) & found.has_ancestral
    b, c = (grid.keys(found.counts[usable, :, allele]) for allele in (1, 2))
    window = np.searchsorted(breaks, ts.sites_position[found.site[usable]], "right") - 1
    cells, values, source = unnamed(grid, grid.cells(b, c), np.ones(len(b)), polarised)
    yield window[source], cells, values


def _branch_cells(
    ts: Any,
    sets: SampleSets,
    breaks: np.ndarray,
    polarised: bool,
    weights: np.ndarray,
    progress: bool | None,
) -> Iterator[tuple[Any, np.ndarray, np.ndarray]]:
    grid, uncoalesced = Grid(sets.sizes), False
    with progress_bar(progress, "Summing trees", len(breaks) - 1, "windows") as bar:
        for window, (start, stop) in enumerate(itertools.pairwise(breaks)):
            totals = PairTotals(grid)
            for block in itertools.pairwise(_block_breaks(ts, start, stop)):
                totals.add_trees(Edges.of_trees(ts, sets, *block), *block)
            uncoalesced |= totals.uncoalesced
            spectrum = spectra.combine(totals.branch_sums(None, Origin()), weights)
            for cells, values in blocks_of_cells(
                spectrum if polarised else fold(grid, spectrum)
            ):
                yield window, cells, values
            bar.update()
    if uncoalesced:
        warn(UNCOALESCED)
