"""Cells of spectra, addressed in one way for dense and sparse arrays.

A *key* is the flat index of one allele's counts in the populations. Keys add as the
counts do. A *cell* is the flat index of a spectrum: ``b_key * num_keys + c_key``.
"""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, TypeAlias, Union

import numpy as np

from .._support.naming import as_typed

if TYPE_CHECKING:
    from scipy.sparse import coo_array

#: A dense or a sparse array. SciPy is slow to import, so it waits until one is built.
Array: TypeAlias = Union[np.ndarray, "coo_array"]
Cells = tuple[np.ndarray, np.ndarray]  # flat indexes and their values

_CELLS_PER_GIB = 2**30 // 8  # of 64-bit floats
MAX_DENSE_CELLS = _CELLS_PER_GIB
MAX_SPARSE_CELLS = 50_000_000  # 800 MB, at 16 bytes for an index and a value
_MAX_DENSE_JOINT_CELLS = 2**22  # 32 MiB; larger joint arrays are mostly zeros
_MAX_KEYS = 2**30  # so that several arrays of cells can share a 64-bit index
BLOCK_CELLS = 2**20  # cells handled at once, which keeps a temporary array to 8 MiB


class Grid:
    """The counts that an allele can have in samples of given sizes."""

    def __init__(self, sample_sizes: Sequence[int]) -> None:
        self.sample_sizes = tuple(int(size) for size in sample_sizes)
        self.n = sum(self.sample_sizes)
        self.shape = tuple(size + 1 for size in self.sample_sizes)
        self.pair_shape = self.shape * 2
        self.num_keys = math.prod(self.shape)
        self.is_joint = len(self.shape) > 1
        if self.num_keys > _MAX_KEYS:
            raise ValueError(
                f"A joint spectrum of {len(self.shape)} populations with these sample "
                "sizes has more than 2**60 cells, which is the limit even for sparse "
                "arrays. Pool some populations, or use fewer genomes."
            )
        self.strides = np.array(
            [math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))]
        )

    def keys(self, counts: np.ndarray) -> np.ndarray:
        """The key of each row of counts, whose last axis is the populations."""
        return counts @ self.strides

    def counts(self, keys: np.ndarray) -> np.ndarray:
        """The inverse of :meth:`keys`."""
        return np.stack(np.unravel_index(keys, self.shape), axis=-1)

    def pooled(self, keys: np.ndarray) -> np.ndarray:
        """The copies that each key stands for, over all populations."""
        return sum(np.unravel_index(keys, self.shape), np.zeros_like(keys))

    def cells(self, b_keys: np.ndarray, c_keys: np.ndarray) -> np.ndarray:
        return b_keys * self.num_keys + c_keys

    def allele_keys(self, cells: np.ndarray) -> tuple[np.ndarray, ...]:
        """The keys of the alleles a, b and c."""
        b, c = np.divmod(cells, self.num_keys)
        return self.num_keys - 1 - b - c, b, c

    def transposed(self, cells: np.ndarray) -> np.ndarray:
        b, c = np.divmod(cells, self.num_keys)
        return self.cells(c, b)

    def symmetrised(self, cells: np.ndarray, values: np.ndarray) -> Cells:
        return merge([(cells, values / 2), (self.transposed(cells), values / 2)])

    def holds_sparse(self, shape: tuple[int, ...]) -> bool:
        """Whether branch sums of this shape are kept as a sparse array."""
        return self.is_joint and math.prod(shape) > _MAX_DENSE_JOINT_CELLS

    def store(self, cells: Cells, shape: tuple[int, ...]) -> Array:
        return to_array(*cells, shape, sparse=self.holds_sparse(shape))


def check_dense(shape: Sequence[int]) -> None:
    size = math.prod(shape)
    if size > MAX_DENSE_CELLS:
        gibibytes = size / _CELLS_PER_GIB
        raise ValueError(
            f"A dense array of shape {tuple(shape)} needs {gibibytes:,.1f} GiB, "
            f"and the limit is 1 GiB. Pass {as_typed('sparse', True)}, or use fewer "
            "genomes."
        )


def check_sparse(num_cells: int) -> None:
    if num_cells > MAX_SPARSE_CELLS:
        raise ValueError(
            f"The result has passed the limit of {MAX_SPARSE_CELLS:,} occupied cells. "
            "Use fewer genomes or populations, or a shorter sequence."
        )


def to_cells(array: Array) -> Cells:
    """The occupied cells of an array, and their values."""
    if isinstance(array, np.ndarray):
        cells = np.flatnonzero(array)
        return cells, array.ravel()[cells]
    return np.asarray(np.ravel_multi_index(array.coords, array.shape)), array.data


def blocks_of_cells(array: Array) -> Iterator[Cells]:
    """The occupied cells, few enough at a time to keep temporary arrays small."""
    if not isinstance(array, np.ndarray):
        yield to_cells(array)
        return
    flat = array.ravel()
    for start in range(0, flat.size, BLOCK_CELLS):
        cells, values = to_cells(flat[start : start + BLOCK_CELLS])
        yield cells + start, values


def to_array(
    cells: np.ndarray, values: np.ndarray, shape: tuple[int, ...], *, sparse: bool
) -> Array:
    """Build an array from cells that are each listed once."""
    if sparse:
        from scipy.sparse import coo_array

        coords = tuple(axis.astype(np.int32) for axis in np.unravel_index(cells, shape))
        return coo_array((values, coords), shape=shape)
    check_dense(shape)
    array = np.zeros(shape)
    array.ravel()[cells] = values
    return array


def convert(array: Array, *, sparse: bool) -> Array:
    """The same values as a sparse or a dense array, copied only if need be."""
    is_sparse = not isinstance(array, np.ndarray)
    if is_sparse == sparse:
        return array
    return to_array(*to_cells(array), array.shape, sparse=sparse)


def total(array: Array) -> float:
    return float((array if isinstance(array, np.ndarray) else array.data).sum())


def merge(parts: Sequence[Cells]) -> Cells:
    """Add up lists of cells. The result is sorted and holds no zero."""
    cells = np.concatenate([np.zeros(0, np.int64), *(part[0] for part in parts)])
    values = np.concatenate([np.zeros(0), *(part[1] for part in parts)])
    order = np.argsort(cells, kind="stable")
    cells = cells[order]
    starts = np.flatnonzero(np.diff(cells, prepend=-1))
    values = np.add.reduceat(values[order], starts)
    return cells[starts][values != 0], values[values != 0]


class Tally:
    """A running total over the cells of an array, dense or sparse."""

    def __init__(
        self, shape: tuple[int, ...], *, sparse: bool, limited: bool = True
    ) -> None:
        if limited and not sparse:
            check_dense(shape)
        self._shape = shape
        self.dense = None if sparse else np.zeros(shape)
        self._parts: list[Cells] = []
        self._num_merged = 0
        self._num_waiting = 0

    def add(self, cells: np.ndarray, values: np.ndarray) -> None:
        if self.dense is not None:
            np.add.at(self.dense.ravel(), cells, values)
            return
        self._parts.append((cells, values))
        self._num_waiting += len(cells)
        if self._num_waiting > BLOCK_CELLS + self._num_merged:
            self.replace(*merge(self._parts))

    def replace(self, cells: np.ndarray, values: np.ndarray) -> None:
        """Make these the only cells of a sparse total."""
        check_sparse(len(cells))
        self._parts = [(cells, values)]
        self._num_merged = len(cells)
        self._num_waiting = 0

    def scale(self, factor: float) -> None:
        if self.dense is not None:
            self.dense *= factor
        self._parts = [(cells, values * factor) for cells, values in self._parts]

    def cells(self) -> Cells:
        return merge(self._parts) if self.dense is None else to_cells(self.dense)

    def array(self) -> Array:
        if self.dense is not None:
            return self.dense
        return to_array(*self.cells(), self._shape, sparse=True)


def unnamed(
    grid: Grid, cells: np.ndarray, values: np.ndarray, polarised: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Share each entry between both orders of b and c, after folding if asked.

    Returns cells, their values and the entry that each came from.
    """
    entry = np.arange(len(cells))
    if not polarised:
        keys = np.array(grid.allele_keys(cells))
        pooled = grid.pooled(keys)
        commonest = pooled == pooled.max(axis=0)
        dropped, entry = np.nonzero(commonest)
        cells = grid.cells(keys[dropped - 1, entry], keys[dropped - 2, entry])
        values = (values / commonest.sum(axis=0))[entry]
    return (
        np.append(cells, grid.transposed(cells)),
        np.tile(values / 2, 2),
        np.tile(entry, 2),
    )


def fold(grid: Grid, spectrum: Array) -> Array:
    """Forget the ancestral allele: keep the two smallest of each cell's counts."""
    tally = Tally(grid.pair_shape, sparse=not isinstance(spectrum, np.ndarray))
    for cells, values in blocks_of_cells(spectrum):
        folded_cells, shares, _ = unnamed(grid, cells, values, polarised=False)
        tally.add(folded_cells, shares)
    return tally.array()
