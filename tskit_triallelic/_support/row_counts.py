"""Counting rows of whole numbers, in memory set by the distinct rows."""

import math

import numpy as np

_MIN_WAITING = 2**17  # rows are merged in batches, since each merge sorts them all


class RowCounts:
    """A counter whose keys are rows of integers, zero or more."""

    def __init__(self, width: int) -> None:
        self._parts = [np.zeros((width + 1, 0), np.int64)]  # the last line counts
        self._num_waiting = 0

    def add(self, *columns: np.ndarray | int, counts: np.ndarray | int = 1) -> None:
        part = np.array(np.broadcast_arrays(*columns, counts), np.int64)
        self._parts.append(part)
        self._num_waiting += part.shape[1]
        if self._num_waiting > _MIN_WAITING + self._parts[0].shape[1]:
            self.table()

    def table(self) -> np.ndarray:
        """The columns of the distinct rows, sorted, and then their counts."""
        if len(self._parts) > 1:
            self._parts = [_merged(np.concatenate(self._parts, axis=1))]
            self._num_waiting = 0
        return self._parts[0]


def _merged(table: np.ndarray) -> np.ndarray:
    if table.shape[1] == 0:
        return table
    columns = table[:-1]
    shape = (columns.max(axis=1) + 1).tolist()
    if math.prod(shape) < 2**63:
        order = np.argsort(np.ravel_multi_index(tuple(columns), shape))
    else:
        order = np.lexsort(columns[::-1])
    table = table[:, order]
    is_new = np.diff(table[:-1], prepend=-1).any(axis=0)
    starts = np.flatnonzero(is_new)
    merged = table[:, starts]
    merged[-1] = np.add.reduceat(table[-1], starts)
    return merged
