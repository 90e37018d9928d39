"""Counting rows of whole numbers, in memory set by the distinct rows."""

import math

import numpy as np

_MIN_WAITING = 2**17  # rows are merged in batches, since each merge sorts them all


class RowCounts:
    """A counter whose keys are rows of integers, zero or more."""

    def __init__(self, width: int) -> None:
        self._parts = [np.zeros((width + 1, 0), np.int64)]  # the last line counts
        self._num_waiting = 0

    def add(self, *columns: np.ndarray | int, counts: np.ndarray | None = None) -> None:
        """Count each row once, or as often as ``counts`` says."""
        part = np.array(np.broadcast_arrays(*columns), np.int64)
        part = _counted(part) if counts is None else np.vstack([part, counts])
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


def _shape(columns: np.ndarray) -> list[int] | None:
    """A shape in which each row has a flat index, if those fit in 64 bits."""
    shape = (columns.max(axis=1, initial=0) + 1).tolist()
    return shape if math.prod(shape) < 2**63 else None


def _counted(columns: np.ndarray) -> np.ndarray:
    shape = _shape(columns)
    if shape is None:
        return np.vstack([columns, np.ones(columns.shape[1], np.int64)])
    flat = np.ravel_multi_index(tuple(columns), shape)
    distinct, counts = np.unique(flat, return_counts=True)
    return np.vstack([*np.unravel_index(distinct, shape), counts])


def _merged(table: np.ndarray) -> np.ndarray:
    if table.shape[1] == 0:
        return table
    columns = table[:-1]
    shape = _shape(columns)
    if shape is None:
        order = np.lexsort(columns[::-1])
        is_new = np.diff(columns[:, order], prepend=-1).any(axis=0)
    else:
        flat = np.ravel_multi_index(tuple(columns), shape)
        order = np.argsort(flat, kind="stable")  # quick for parts that are each sorted
        is_new = np.diff(flat[order], prepend=-1) != 0
    starts = np.flatnonzero(is_new)
    merged = table[:, order[starts]]
    merged[-1] = np.add.reduceat(table[-1, order], starts)
    return merged
