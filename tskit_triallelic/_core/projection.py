"""Hypergeometric projection: what a random subsample of the genomes would show."""

import math
from collections.abc import Mapping

import numpy as np

from .._support.jit import kernel
from .cells import BLOCK_CELLS, Array, Cells, Grid, Tally, merge, to_cells

PAIR_ARRAYS = ("nested", "nonnested", "siblings")
SINGLE_ARRAYS = ("single", "same_branch", "basal")


def project_arrays(
    arrays: Mapping[str, Array], old: Grid, new: Grid
) -> dict[str, Array]:
    """Project all six arrays of branch sums.

    A nested pair that loses its b samples lies on one branch, and a nonnested pair
    that loses its a samples is basal. So ``same_branch`` travels as row 0 of
    ``nested``, and ``basal`` as the antidiagonal of ``nonnested``.
    """
    if old.is_joint:
        return _project_joint(arrays, old, new)
    pairs = {name: arrays[name].copy() for name in PAIR_ARRAYS}
    pairs["nested"][0] = arrays["same_branch"]
    np.fill_diagonal(np.fliplr(pairs["nonnested"]), arrays["basal"])
    single = arrays["single"].copy()
    for n in range(old.n, new.n, -1):
        for array in pairs.values():
            drop_genome(array, n)
        _drop_from_row(single, np.zeros(n), n, 0)
    size = new.n + 1
    corners = {name: pairs.pop(name)[:size, :size].copy() for name in PAIR_ARRAYS}
    return split_dense_borders({**corners, "single": single[:size]})


def split_dense_borders(extended: Mapping[str, np.ndarray]) -> dict[str, Array]:
    """Move same_branch and basal out of one population's arrays, in place."""
    result = dict(extended)
    result["same_branch"] = result["nested"][0].copy()
    result["basal"] = np.fliplr(result["nonnested"]).diagonal().copy()
    for name in SINGLE_ARRAYS:
        result[name][[0, -1]] = 0
    for name in PAIR_ARRAYS:
        _clear_border(result[name])
    return result


@kernel
def drop_genome(pairs: np.ndarray, n: int) -> None:
    """Project the corner ``i + j <= n`` from n genomes to n - 1, in place."""
    for i in range(n):
        _drop_from_row(pairs[i], pairs[i + 1], n, i)


@kernel
def _drop_from_row(row: np.ndarray, next_row: np.ndarray, n: int, i: int) -> None:
    """Lose one genome at random. It carried a, b or c, so row i of x becomes

    x'[i, j] = ((n - i - j) x[i, j] + (i + 1) x[i + 1, j] + (j + 1) x[i, j + 1]) / n.
    """
    scale = 1 / n
    for j in range(n - i):
        lost_a = (n - i - j) * row[j]
        lost_b = (i + 1) * next_row[j]
        lost_c = (j + 1) * row[j + 1]
        row[j] = (lost_a + lost_b + lost_c) * scale
    row[n - i] = 0


@kernel
def _clear_border(pairs: np.ndarray) -> None:
    """Zero the cells in which one of the three alleles has no copy."""
    n = len(pairs) - 1
    for i in range(n + 1):
        pairs[0, i] = pairs[i, 0] = pairs[i, n - i] = 0


def _project_joint(
    arrays: Mapping[str, Array], old: Grid, new: Grid
) -> dict[str, Array]:
    cells = {name: to_cells(array) for name, array in arrays.items()}
    keys, values = cells.pop("basal")
    on_antidiagonal = old.cells(old.num_keys - 1 - keys, keys), values
    cells["nonnested"] = merge([cells["nonnested"], on_antidiagonal])
    cells["nested"] = merge([cells["nested"], cells.pop("same_branch")])
    projected = {name: _project_cells(part, old, new) for name, part in cells.items()}
    return split_borders(projected, new)


def split_borders(extended: Mapping[str, Cells], grid: Grid) -> dict[str, Array]:
    """Store cells as arrays, taking same_branch and basal from the borders."""
    result = {}
    for name, (cells, values) in extended.items():
        a, b, c = grid.allele_keys(cells)
        if name in PAIR_ARRAYS:
            inside = (a > 0) & (b > 0) & (c > 0)
            result[name] = grid.store((cells[inside], values[inside]), grid.pair_shape)
        if name != "siblings":
            border = (c > 0) & (c < grid.num_keys - 1)
            absent = a if name == "nonnested" else b
            border &= absent == 0
            target = {"nested": "same_branch", "nonnested": "basal"}.get(name, name)
            result[target] = grid.store((c[border], values[border]), grid.shape)
    return result


def _project_cells(occupied: Cells, old: Grid, new: Grid) -> Cells:
    """Project one population at a time, and together all cells with like counts."""
    cells, values = occupied
    for size, target, stride in zip(
        old.sample_sizes, new.sample_sizes, old.strides, strict=True
    ):
        if target == size:
            continue
        b_stride = stride * old.num_keys
        b = cells // b_stride % (size + 1)
        c = cells // stride % (size + 1)
        others = cells - b * b_stride - c * stride
        counts = b * (size + 1) + c
        order = np.argsort(counts, kind="stable")
        tally = Tally(old.pair_shape, sparse=True)
        starts = np.flatnonzero(np.diff(counts[order], prepend=-1))
        for alike in np.split(order, starts)[1:]:
            i, j, chance = subsample_chances(size, b[alike[0]], c[alike[0]], target)
            num_blocks = 1 + len(alike) * len(i) // BLOCK_CELLS
            for rows in np.array_split(alike, num_blocks):
                tally.add(
                    np.add.outer(others[rows], i * b_stride + j * stride).ravel(),
                    np.outer(values[rows], chance).ravel(),
                )
        cells, values = tally.cells()
    _, b, c = old.allele_keys(cells)
    return new.cells(new.keys(old.counts(b)), new.keys(old.counts(c))), values


def draw_subsample(
    counts: np.ndarray, sizes: np.ndarray | int, rng: np.random.Generator
) -> np.ndarray:
    """Draw without replacement from counts whose last axis is a, b, c."""
    a, b, c = np.moveaxis(counts, -1, 0)
    new_b = rng.hypergeometric(b, a + c, sizes)
    new_c = rng.hypergeometric(c, a, sizes - new_b)
    return np.stack([sizes - new_b - new_c, new_b, new_c], axis=-1)


@kernel
def subsample_chances(
    n: int, b: int, c: int, size: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The counts of b and c among ``size`` of n genomes, and the chance of each.

    P(i, j) = C(n - b - c, size - i - j) C(b, i) C(c, j) / C(n, size).
    """
    log_a = _log_binomials(n - b - c, size)
    log_b = _log_binomials(b, size)
    log_c = _log_binomials(c, size)
    log_total = _log_binomials(n, size)[size]
    fewest = size - len(log_a) + 1
    outcomes = [
        (i, j)
        for i in range(len(log_b))
        for j in range(max(0, fewest - i), min(len(log_c), size - i + 1))
    ]
    chances = np.array(
        [
            math.exp(log_a[size - i - j] + log_b[i] + log_c[j] - log_total)
            for i, j in outcomes
        ]
    )
    counts = np.array(outcomes)
    return counts[:, 0], counts[:, 1], chances


@kernel
def _log_binomials(n: int, most: int) -> np.ndarray:
    """ln C(n, k) for k from 0 to min(n, most)."""
    result = np.zeros(min(n, most) + 1)
    for k in range(1, len(result)):
        result[k] = result[k - 1] + math.log((n - k + 1) / k)
    return result
