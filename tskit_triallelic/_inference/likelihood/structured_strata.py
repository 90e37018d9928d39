"""The strata of sites under a structured model's solved sums, which are used whole.

The arrays get one axis for each population, which lists its possible counts of a, b
and c. So no impossible cell is stored, whether the sums were dense or sparse.
"""

import functools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..._core.cells import Grid, blocks_of_cells, total
from ..._core.sums.branch_sums import BranchSums
from .exact_tables import merged_outcomes, pair_arrays
from .observation import Observation, Scheme, by_range, has_one_only, shares_and_classes
from .tables import Outcomes, groups

# The solver's error is absolute, so a cell below this share of its array may be noise.
# Cells above 1e-10 were found within 1% of a finer solution, and some below were double.
NOISE = 1e-9


class _Cells:
    """The cells in which a site with these sample sizes would be kept."""

    def __init__(self, arrays: np.ndarray, sizes: Sequence[int], scheme: Scheme) -> None:
        self._shape = arrays.shape[1:]
        by_population = [_possible_counts(size) for size in sizes]
        shares, classes = shares_and_classes(scheme, _outer_sum(by_population))
        num_apart = _outer_sum(map(has_one_only, by_population))
        self._kept = kept = np.flatnonzero(shares)
        self.shares = shares[kept]
        self.classes = by_range(classes[kept], num_apart[kept])
        strides = [math.prod(self._shape[axis + 1 :]) for axis in range(len(sizes))]

        def with_alleles_in(order: np.ndarray) -> np.ndarray:
            places = (_place(counts[:, order]) for counts in by_population)
            return _outer_sum(map(np.multiply, places, strides))[kept]

        nested, nonnested, siblings = arrays.reshape(len(arrays), -1)
        #: By the reading and the term, as in ``Observation.weights``, and the cell.
        self.terms = np.empty((scheme.num_readings, 4, len(kept)))
        for slot, terms in enumerate(self.terms):
            order = np.roll(range(3), -slot)
            cells, transposed = with_alleles_in(order), with_alleles_in(order[[0, 2, 1]])
            terms[0], terms[1] = nested[cells], nested[transposed]
            terms[2], terms[3] = nonnested[cells], siblings[cells]

    def find(self, counts: np.ndarray) -> np.ndarray:
        """The cell of each site, from its ``counts[site, population, allele]``."""
        flat = np.ravel_multi_index(tuple(_place(counts).T), self._shape)
        return np.searchsorted(self._kept, flat)


class StructuredStratum:
    """As :class:`Stratum`. Both chances are given that a site is not in a cell of noise.

    :param cells: Those of the sites' sample sizes.
    :param weights: One row of ``Observation.weights``.
    :param noise: The level of noise in each of the four terms.
    :param sites: The sites' indexes.
    :param counts: Their copies, by site, population and allele.
    """

    def __init__(
        self,
        cells: _Cells,
        weights: np.ndarray,
        noise: np.ndarray,
        sites: np.ndarray,
        counts: np.ndarray,
    ) -> None:
        by_mechanism = weights[: len(cells.terms)] * [[[1, 1, 1, 0]], [[0, 0, 0, 1]]]
        chances = np.tensordot(by_mechanism, cells.terms)
        is_sound = chances > (by_mechanism @ noise).sum(axis=1, keepdims=True)
        is_sound &= is_sound[0]
        is_sound &= is_sound[1].any()  # or else there is nothing to compare
        chances *= is_sound * cells.shares
        if is_sound.any():
            chances /= chances.sum(axis=1, keepdims=True)
        self._chances, self._classes = chances, cells.classes
        found = cells.find(counts)
        self.sites = sites
        self.null, self.alternative = chances[:, found]
        self.fit_class = cells.classes[found]

    def outcomes(self) -> Outcomes:
        null, alternative = self._chances
        return merged_outcomes(null, alternative, self._classes)


def structured_strata(
    observed: Observation, counts: np.ndarray, sums: BranchSums
) -> Iterator[StructuredStratum]:
    """Split the sites by their sample sizes and allele kind.

    :param observed: The sites and how they were observed.
    :param counts: Copies, of shape ``(num_sites, num_populations, 3)``, in the order of
        the null's populations.
    :param sums: The null's sums, for at least the largest sample of each population.
    """
    nested, nonnested, siblings = map(total, pair_arrays(sums))
    noise = NOISE * np.array([nested, nested, nonnested, siblings])
    sizes = counts.sum(axis=2)
    for arrays, alike in _projections(
        _by_population(sums), sums.sample_sizes, sizes, np.arange(len(counts))
    ):
        cells = _Cells(arrays, sizes[alike[0]], observed.scheme)
        for kind, sites in groups(observed.kind, alike):
            weights = observed.weights[kind]
            yield StructuredStratum(cells, weights, noise, sites, counts[sites])


def _projections(
    arrays: np.ndarray,
    whole: Sequence[int],
    sizes: np.ndarray,
    sites: np.ndarray,
    population: int = 0,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The arrays for each set of sizes, with its sites. Each is made from the last."""
    if population == len(whole):
        yield arrays, sites
        return
    n = whole[population]
    for size, alike in groups(sizes[:, population], sites):
        while n > size:
            arrays = _without_a_genome(arrays, 1 + population, n)
            n -= 1
        yield from _projections(arrays, whole, sizes, alike, population + 1)


def _without_a_genome(arrays: np.ndarray, axis: int, n: int) -> np.ndarray:
    """Lose one of a population's n genomes at random. It carried a, b or c."""
    after = _possible_counts(n - 1)
    along_axis = (-1,) + (1,) * (arrays.ndim - axis - 1)
    result = np.zeros(())
    for allele, lost in enumerate(np.eye(3, dtype=np.int64)):
        before = after + lost
        part = arrays.take(_place(before), axis)
        part *= (before[:, allele] / n).reshape(along_axis)
        result = np.add(part, result, out=part)
    return result


def _by_population(sums: BranchSums) -> np.ndarray:
    """Nested, nonnested and siblings, stacked, with an axis for each population."""
    grid = Grid(sums.sample_sizes)
    shape = [len(_possible_counts(size)) for size in sums.sample_sizes]
    arrays = np.zeros((3, *shape))
    counts_of_key = grid.counts(np.arange(grid.num_keys))
    for target, array in zip(arrays, pair_arrays(sums), strict=True):
        for cells, values in blocks_of_cells(array):
            counts = np.dstack([counts_of_key[keys] for keys in grid.allele_keys(cells)])
            target[tuple(_place(counts).T)] = values
    return arrays


def _possible_counts(n: int) -> np.ndarray:
    """Each way to share n genomes between a, b and c, in the order of ``_place``."""
    derived, c = np.tril_indices(n + 1)
    return np.column_stack([n - derived, derived - c, c])


def _place(counts: np.ndarray) -> np.ndarray:
    """Where counts are on their population's axis. The alleles are the last axis."""
    derived = counts[..., 1] + counts[..., 2]
    return derived * (derived + 1) // 2 + counts[..., 2]


def _outer_sum(by_population: Iterable[np.ndarray]) -> np.ndarray:
    """For each cell, the sum of the rows that its populations have."""

    def add(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return (left[:, None] + right).reshape(-1, *right.shape[1:])

    return functools.reduce(add, by_population)
