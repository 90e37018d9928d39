"""A matrix that acts on one axis of an array, and skips its blocks of zeros."""

import math

import numpy as np

_ROWS_PER_BLOCK = 24  # fewer would skip more zeros, but slow BLAS down


class AxisMatrix:
    def __init__(self, matrix: np.ndarray) -> None:
        self._blocks = []
        for first_row in range(0, len(matrix), _ROWS_PER_BLOCK):
            rows = matrix[first_row : first_row + _ROWS_PER_BLOCK]
            used = np.flatnonzero(rows.any(axis=0))
            first, last = (used[0], used[-1]) if len(used) else (0, 0)
            self._blocks.append((first_row, first, rows[:, first : last + 1].copy()))

    def times(
        self,
        array: np.ndarray,
        axis: int,
        num_rows: int | None = None,
        out: np.ndarray | None = None,
    ) -> np.ndarray:
        """Apply the matrix's top left corner, which is square unless rows are given."""
        length = array.shape[axis]
        num_rows = length if num_rows is None else num_rows
        before, after = array.shape[:axis], array.shape[axis + 1 :]
        source = array.reshape(math.prod(before), length, -1)
        shape = len(source), num_rows, source.shape[2]
        result = np.empty(shape) if out is None else out.reshape(shape)
        for first_row, first_column, block in self._blocks:
            if first_row >= num_rows:
                break
            corner = block[: num_rows - first_row, : max(length - first_column, 0)]
            rows = slice(first_row, first_row + corner.shape[0])
            columns = slice(first_column, first_column + corner.shape[1])
            if source.shape[2] == 1:  # one product of matrices, not many of vectors
                np.matmul(source[:, columns, 0], corner.T, out=result[:, rows, 0])
            else:
                np.matmul(corner, source[:, columns], out=result[:, rows])
        return result.reshape(*before, num_rows, *after)
