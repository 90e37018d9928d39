"""Running totals of the tree kernel, and their conversion to branch sums."""

import functools
from typing import Any

import numpy as np

from ..._core import urn
from ..._core.branch_sums import BranchSums
from ..._core.cells import Cells, Grid, Tally, check_sparse
from ..._core.origin import Origin
from ..._core.projection import PAIR_ARRAYS, split_borders, split_dense_borders
from ..._support.jit import kernel
from . import pairs
from .forest import Edges, empty_forest


@functools.lru_cache(maxsize=16)
def _classes(sample_sizes: tuple[int, ...]) -> pairs.Classes:
    return pairs.light_classes(Grid(sample_sizes))


class PairTotals:
    """The kernel's four arrays, laid end to end under one flat index."""

    def __init__(self, grid: Grid, *, sparse: bool | None = None) -> None:
        self.grid = grid
        self.layer_size = grid.num_keys**2
        if sparse is None:
            sparse = grid.holds_sparse(grid.pair_shape)
        size = pairs.SINGLE * self.layer_size + grid.num_keys
        self.tally = Tally((size,), sparse=sparse, limited=False)
        self.uncoalesced = False

    def add_trees(
        self,
        edges: Edges,
        start: float,
        stop: float,
        *,
        weight: float = 1.0,
        quantum: float = 0.0,
        phase: float = 0.0,
    ) -> None:
        classes, dense = _classes(self.grid.sample_sizes), self.tally.dense
        cells, values, uncoalesced = pairs.sum_pairs(
            edges,
            empty_forest(edges),
            pairs.no_branches(classes, len(edges.time)),
            classes,
            float(start),
            float(stop),
            weight,
            np.zeros(0) if dense is None else dense,
            quantum,
            phase,
        )
        check_sparse(len(cells))
        self.tally.add(cells, values)
        self.uncoalesced |= uncoalesced

    def branch_sums(self, populations: Any, origin: Origin) -> BranchSums:
        """Rearrange the totals, which cannot be added to afterwards."""
        grid = self.grid
        if grid.is_joint:
            arrays = split_borders(self._spectrum_cells(self.tally.cells()), grid)
        else:
            flat, split = self.tally.array(), pairs.SINGLE * self.layer_size
            layers = flat[:split].reshape(3, *grid.pair_shape)
            _subtract_inner_clade(layers[pairs.NESTED])
            urn.symmetrise(layers[pairs.NONNESTED])
            urn.symmetrise(layers[pairs.SIBLINGS])
            extended = dict(zip(PAIR_ARRAYS, layers, strict=True), single=flat[split:])
            arrays = split_dense_borders(extended)
        return BranchSums(
            sample_sizes=grid.sample_sizes,
            populations=populations,
            origin=origin,
            **arrays,
        )

    def _spectrum_cells(self, occupied: Cells) -> dict[str, Cells]:
        nested, nonnested, siblings, single = layers_of(occupied, self.grid)
        _, outer, inner = self.grid.allele_keys(nested[0])
        return {
            "nested": (self.grid.cells(outer - inner, inner), nested[1]),
            "nonnested": self.grid.symmetrised(*nonnested),
            "siblings": self.grid.symmetrised(*siblings),
            "single": single,
        }


def layers_of(occupied: Cells, grid: Grid) -> list[Cells]:
    """Split sorted cells into the kernel's four arrays."""
    cells, values = occupied
    offsets = np.arange(5) * grid.num_keys**2
    bounds = np.searchsorted(cells, offsets)
    return [
        (cells[start:stop] - offset, values[start:stop])
        for start, stop, offset in zip(bounds, bounds[1:], offsets, strict=False)
    ]


@kernel
def _subtract_inner_clade(nested: np.ndarray) -> None:
    """Move each entry from [i + j, j] to [i, j], in place."""
    size, tile = len(nested), 32
    for left in range(1, size, tile):
        for outer in range(left, size):
            for inner in range(left, min(left + tile, outer + 1)):
                if nested[outer, inner] != 0:
                    nested[outer - inner, inner] = nested[outer, inner]
                    nested[outer, inner] = 0
