"""Rows and numbers of text tables, as spreadsheets save them and people type them."""

import csv
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

# A space stands for any run of blanks.
SEPARATORS = ("\t", ",", ";", "|", " ")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"[1-9]\d{0,2}([,.'’_\s])\d{3}(\1\d{3})*")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def split_rows(text: str, separator: str, name: str) -> Iterator[Row]:
    """The rows that are not empty, with blanks trimmed from each cell."""
    if separator == " ":
        text = re.sub(r"[^\S\n]+", " ", text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            cells = [cell.strip().strip("\u200b") for cell in cells]
            if any("\n" in cell and separator in cell for cell in cells):
                raise csv.Error("a cell runs into later rows")
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise at_line(name, line, f"{error}. Check for an unclosed quote.") from None


def at_line(name: str, line: int, message: str) -> ValueError:
    return ValueError(f"{name}, line {line}: {message}")


def heading(cell: str) -> str:
    """A column's name, without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", cell.casefold())


def parse_number(cell: str, separator: str, *, whole: bool) -> float:
    """Read a number. The error's text completes a sentence about the cell."""
    if grouped := _GROUPED.fullmatch(cell):
        mark, is_only_mark = grouped[1], grouped[2] is None
        if not is_only_mark or mark not in ",." or mark == separator:
            return float(cell.replace(mark, ""))
        if whole or mark == "," or separator == ";":
            raise ValueError(
                "could have a decimal mark or a thousands separator. Write it with "
                "neither, or with more decimals"
            )
    text = cell if separator == "," else cell.replace(",", ".", 1)
    number = float(text) if _PLAIN.fullmatch(text) else -1.0
    if not 0 <= number < 2**53 or whole and number % 1:
        raise ValueError(f"is not a {'whole ' * whole}number, zero or more. Correct it")
    return number
