"""Spectra as weighted sums of the arrays of branch sums."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._support import checks
from .._support.jit import kernel
from .cells import Array, Grid, Tally, blocks_of_cells, merge, to_array, to_cells, total
from .mutation_models import Mutations, impossible_alleles


class SpectrumOptions:
    """The checked options of :meth:`BranchSums.spectrum`."""

    def __init__(
        self,
        simultaneous_fraction: float = 0,
        mutation_model: Any = None,
        alleles: Sequence[str] | None = None,
        conditional: bool = True,
        pair_matrix: Any = None,
        polarised: bool = True,
    ) -> None:
        self.fraction = checks.number_in(
            "simultaneous_fraction", simultaneous_fraction, 0, 1
        )
        if alleles is not None and not polarised:
            raise ValueError(
                "A folded spectrum has no ancestral allele, so polarised=False cannot "
                "be used with alleles. Leave one of them out."
            )
        mutations = Mutations(mutation_model, pair_matrix)
        self._pair_chance = 1.0
        if alleles is None:
            self._weights = self._normalising_weights = mutations.unnamed_weights()
            return
        a, b, c = mutations.indexes(alleles)
        self._weights = self._normalising_weights = mutations.named_weights(a, b, c)
        if self.fraction < 1 and not self._weights.any():
            raise impossible_alleles(alleles)
        if not conditional:
            self._pair_chance = mutations.pairs[a, b, c]
            if self.fraction < 1:
                self._normalising_weights = mutations.unnamed_weights(a)

    def weights(self, sums: Any) -> np.ndarray:
        """Weights on nested, its transpose, nonnested and siblings."""
        weights = np.zeros(4)
        if self.fraction < 1:
            mass = self._normalising_weights @ pair_totals(sums)
            weights[:3] = (1 - self.fraction) * self._weights / nonzero(mass)
        if self.fraction > 0:
            mass = nonzero(total(sums.siblings))
            weights[3] = self.fraction * self._pair_chance / mass
        return weights


def pair_totals(sums: Any) -> np.ndarray:
    """The totals that Theorem 1's three weights multiply."""
    nested = total(sums.nested)
    return np.array([nested, nested, total(sums.nonnested)])


def nonzero(mass: float) -> float:
    if not mass > 0:
        raise ValueError(
            "These trees have no branches that could give such a site, so there is no "
            "spectrum. Use trees that join at least three of the samples."
        )
    return mass


def combine(sums: Any, weights: np.ndarray) -> Array:
    """Weight and add nested, its transpose, nonnested and siblings."""
    grid = Grid(sums.sample_sizes)
    arrays = sums.nested, sums.nonnested, sums.siblings
    if isinstance(sums.nested, np.ndarray):
        result = np.zeros(grid.pair_shape)
        square = grid.num_keys, grid.num_keys
        _combine(*(array.reshape(square) for array in (result, *arrays)), weights)
        return result
    nested, nonnested, siblings = map(to_cells, arrays)
    parts = nested, (grid.transposed(nested[0]), nested[1]), nonnested, siblings
    cells = merge([(c, w * v) for (c, v), w in zip(parts, weights, strict=True) if w])
    return to_array(*cells, grid.pair_shape, sparse=True)


@kernel
def _combine(
    result: np.ndarray,
    nested: np.ndarray,
    nonnested: np.ndarray,
    siblings: np.ndarray,
    weights: np.ndarray,
) -> None:
    for i in range(len(result)):
        for j in range(len(result) - i):
            result[i, j] = (
                (weights[0] * nested[i, j] + weights[1] * nested[j, i])
                + weights[2] * nonnested[i, j]
                + weights[3] * siblings[i, j]
            )


def recurrent_counts(sums: Any, mutations: Mutations, *, sparse: bool) -> Array:
    """The weight of each derived count among two-mutation sites with two alleles."""
    grid, root, p = Grid(sums.sample_sizes), mutations.root, mutations.changes
    two_steps = p @ p
    back = root @ two_steps.diagonal()
    onwards = root @ (two_steps * (1 - np.eye(len(p)))).sum(axis=1)
    parallel = root @ (p**2).sum(axis=1)
    tally = Tally(grid.shape, sparse=sparse)
    keys, values = to_cells(sums.same_branch)
    tally.add(keys, onwards * values)
    for cells, values in blocks_of_cells(sums.nested):
        tally.add(cells // grid.num_keys, back * values)
    for cells, values in blocks_of_cells(sums.nonnested):
        _, b, c = grid.allele_keys(cells)
        tally.add(b + c, parallel * values)
    return tally.array()
