"""Branch-mode spectra in windows, many of which share one call of the kernel."""

import itertools
from collections.abc import Iterator

import numpy as np
import tskit

from ..._core.cells import BLOCK_CELLS, Grid, blocks_of_cells
from ..._core.data.tree_input import SampleSets
from . import pairs
from .forest import Edges
from .totals import PairTotals, cells_per_window

_CELLS_PER_GROUP = BLOCK_CELLS // 4  # 2 MiB of totals, which stay in the cache


def window_totals(
    ts: tskit.TreeSequence, sets: SampleSets, breaks: np.ndarray, blocks: np.ndarray
) -> Iterator[tuple[range, PairTotals]]:
    """Sum the trees in groups of consecutive windows.

    :param ts: The trees.
    :param sets: The samples.
    :param breaks: The ends of the windows, from 0 to the sequence length.
    :param blocks: Likewise, the ends of the stretches that are simplified at once.
    :return: The windows of each group, and their totals.
    """
    grid = Grid(sets.sizes)
    num_windows = len(breaks) - 1
    group_size = max(1, _CELLS_PER_GROUP // cells_per_window(grid))
    pieces = _pieces(ts, sets, blocks, breaks[::group_size])
    for first in range(0, num_windows, group_size):
        windows = range(first, min(first + group_size, num_windows))
        ends = breaks[first : windows.stop + 1]
        totals = PairTotals(grid, num_windows=len(windows))
        for edges, start, stop in pieces:
            totals.add_trees(
                edges,
                np.unique(ends.clip(start, stop)),
                first_window=int(np.searchsorted(ends, start, "right")) - 1,
            )
            if stop == ends[-1]:
                break
        yield windows, totals


def _pieces(
    ts: tskit.TreeSequence, sets: SampleSets, blocks: np.ndarray, cuts: np.ndarray
) -> Iterator[tuple[Edges, float, float]]:
    """Simplify each block once, and yield its edges from one cut to the next."""
    for left, right in itertools.pairwise(blocks):
        edges = Edges.of_trees(ts, sets, left, right)
        inner = cuts[(cuts > left) & (cuts < right)]
        for start, stop in itertools.pairwise([left, *inner, right]):
            yield edges.within(start, stop), start, stop


def spectrum_cells(
    totals: PairTotals, weights: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Turn pairs of branches into the triallelic sites that mutations on them give.

    :param totals: Those of a group of windows.
    :param weights: On nested pairs, their transpose and nonnested pairs.
    :return: Windows within the group, cells and values. A cell can recur. The smaller
        key comes first, so that sharing between both orders is exactly symmetric.
    """
    grid = totals.grid
    tally = totals.tally
    parts = [tally.cells()] if tally.dense is None else blocks_of_cells(tally.dense)
    for cells, values in parts:
        window, cells = np.divmod(cells, cells_per_window(grid))
        layer, cells = np.divmod(cells, totals.layer_size)
        b, c = np.divmod(cells, grid.num_keys)
        is_nested = layer == pairs.NESTED
        b -= c * is_nested  # the inner clade carries c instead
        values = values * np.where(is_nested, weights[0] + weights[1], weights[2])
        is_triallelic = (b > 0) & (b + c < grid.num_keys - 1)
        kept = np.flatnonzero(is_triallelic & (layer <= pairs.NONNESTED))
        cells = grid.cells(np.minimum(b, c), np.maximum(b, c))
        yield window[kept], cells[kept], values[kept]
