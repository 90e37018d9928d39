"""Tables held as a named tuple of arrays, with a row in each for every entry."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

Table = TypeVar("Table", bound=tuple)


def end_to_end(tables: Sequence[Table]) -> Table:
    return type(tables[0])(*map(np.concatenate, zip(*tables, strict=True)))


def rows_of(table: Table, rows: np.ndarray | slice) -> Table:
    return type(table)(*(column[rows] for column in table))


def taken(table: Table, rows: np.ndarray) -> Table:
    """The rows with these numbers. For wide columns this is quicker than indexing."""
    return type(table)(*(column.take(rows, axis=0) for column in table))


def starts_run(contig: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Whether each row's contig or place, both zero or more, differs from the last."""
    return (np.diff(contig, prepend=-1) != 0) | (np.diff(place, prepend=-1) != 0)
