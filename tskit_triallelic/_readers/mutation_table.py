"""Reading a mutation model from a text table."""

import os
from typing import Any

import msprime
import numpy as np

from .._core.mutation_models import BASES
from .._support.files import FilePath, read_text
from .delimited import SEPARATORS, at_line, heading, parse_number, split_rows

_ROUNDING = 0.01  # the paper's matrix, to three decimals, has a row that sums to 1.001


def read_mutation_model(path: FilePath) -> Any:
    """Read P: a header of alleles, a labelled row for each and perhaps for ``root``."""
    text, name = read_text(path, "mutation model file"), os.fspath(path)
    for separator in SEPARATORS:
        rows = [
            r
            for r in split_rows(text, separator, name)
            if not r.cells[0].startswith("#")
        ]
        rows = [row for row in rows if len(row.cells) >= 3]
        if len(rows) >= 4 and len(rows[-1].cells) - 1 in (len(rows) - 1, len(rows) - 2):
            break
    else:
        raise ValueError(
            f"{name} is not a mutation model. It needs a header of alleles, then for "
            "each allele a row with its name and the chance of each change."
        )
    size = len(rows[-1].cells) - 1
    alleles = [_allele(cell) for cell in rows[0].cells[-size:]]
    table = {}
    for row in rows[1:]:
        label = "root" if heading(row.cells[0]) == "root" else _allele(row.cells[0])
        try:
            values = np.array(
                [parse_number(c, separator, whole=False) for c in row.cells[1:]]
            )
        except ValueError as error:
            raise at_line(name, row.line, f"an entry {error}.") from None
        if len(values) != size or abs(values.sum() - 1) > _ROUNDING:
            raise at_line(name, row.line, f"the row needs {size} entries that sum to 1.")
        table[label] = values / values.sum()
    root = table.pop("root", np.full(size, 1 / size))
    if sorted(table) != sorted(alleles):
        raise at_line(
            name, rows[0].line, "each allele here needs one row, with its name."
        )
    return msprime.MatrixMutationModel(
        alleles, root, [table[allele] for allele in alleles]
    )


def _allele(cell: str) -> str:
    return cell.upper() if cell.upper() in BASES else cell
