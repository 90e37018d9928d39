"""Sites with counts by population, spread over the cells of a smaller sample."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ..._core.cells import BLOCK_CELLS, Grid


class Projection:
    """The hypergeometric chance of each cell, for each row of counts.

    A cell is a way to share every population's genomes between the alleles. A row with
    too few genomes in any population has no chance of any.

    :param counts: Copies, of shape ``(num_rows, num_populations, num_alleles)``.
    :param sizes: The genomes to keep in each population.
    """

    def __init__(self, counts: np.ndarray, sizes: Sequence[int]) -> None:
        self.grid = Grid(sizes)
        self.has_enough = (counts.sum(axis=2) >= sizes).all(axis=1)
        num_alleles = counts.shape[2]
        #: Each allele's key in each cell. With two alleles, a cell is its derived key.
        self.keys = np.zeros((1, num_alleles), np.int64)
        self._factors = []
        for axis, size in enumerate(sizes):
            shares = _ways_to_share(size, num_alleles)
            distinct, index = np.unique(counts[:, axis], axis=0, return_inverse=True)
            self._factors.append((_chances(distinct, shares), index.ravel()))
            keys = self.keys[:, None] + self.grid.strides[axis] * shares
            self.keys = keys.reshape(-1, num_alleles)

    def totals(self, weights: np.ndarray) -> np.ndarray:
        """The sites expected in each cell, if each row stands for so many."""
        totals = np.zeros(len(self.keys))
        for rows, others, last in self._pieces(np.flatnonzero(weights)):
            totals += ((others.T * weights[rows]) @ last).ravel()
        return totals

    def means(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The expectation of ``values[cell, column]`` for each of these rows."""
        means = np.zeros((len(self.has_enough), values.shape[1]))
        for some, others, last in self._pieces(rows):
            for column, of_cells in enumerate(values.T):
                by_last = others @ of_cells.reshape(others.shape[1], -1)
                means[some, column] = (by_last * last).sum(axis=1)
        return means[rows]

    def _pieces(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """Some rows, their chances in all populations but the last, and in the last."""
        num_pieces = 1 + len(rows) * len(self.keys) // BLOCK_CELLS
        for some in np.array_split(rows, num_pieces):
            *firsts, last = (chances[index[some]] for chances, index in self._factors)
            others = np.ones((len(some), 1))
            for chances in firsts:
                width = others.shape[1] * chances.shape[1]
                others = (others[:, :, None] * chances[:, None]).reshape(-1, width)
            yield some, others, last


def _ways_to_share(size: int, num_alleles: int) -> np.ndarray:
    derived = itertools.product(range(size + 1), repeat=num_alleles - 1)
    return np.array([(size - sum(x), *x) for x in derived if sum(x) <= size])


def _chances(counts: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Π C(count, share) / C(n, size) over the alleles, as ``[row, way to share]``."""
    from scipy.special import gammaln

    def log_binomial(n: np.ndarray, k: np.ndarray) -> np.ndarray:
        return gammaln(n + 1) - gammaln(k + 1) - gammaln(np.maximum(n - k + 1, 0))

    size = shares[0].sum()
    n = np.maximum(counts.sum(axis=1, keepdims=True), size)
    log_ways = sum(map(log_binomial, counts.T[:, :, None], shares.T))
    return np.exp(log_ways - log_binomial(n, size))
