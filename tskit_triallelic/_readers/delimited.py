"""Rows and numbers of text tables, as spreadsheets save them and people type them."""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

# In order of preference. A space stands for any run of blanks.
SEPARATORS = ("\t", ";", ",", "|", " ")
MAX_TITLE_LINES = 200
_MAX_EXACT = 2**53  # larger whole numbers do not survive as floats
_MAX_EXACT_DIGITS = 15
_BLANKS = re.compile(r"[^\S\n]+")
_ZERO_WIDTH_SPACE = "\u200b"
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"[1-9]\d{0,2}([,.'’_\s])\d{3}(\1\d{3})*")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def split_rows(
    lines: Iterable[str], separator: str, name: str, first_line: int = 1
) -> Iterator[Row]:
    """The rows that are not empty, with blanks trimmed from each cell.

    :param lines: Lines of text, each with its line feed.
    :param separator: One of ``SEPARATORS``.
    :param name: The file, for errors.
    :param first_line: The number of the first of these lines.
    """
    if separator == " ":
        lines = (_BLANKS.sub(" ", line) for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = first_line
    try:
        for raw_cells in reader:
            cells = [cell.strip().strip(_ZERO_WIDTH_SPACE) for cell in raw_cells]
            next_line = first_line + reader.line_num
            spans_lines = next_line > line + 1
            if spans_lines and any("\n" in c and separator in c for c in cells):
                raise csv.Error("a cell runs into later rows")
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(line, cells)
            line = next_line
    except csv.Error as error:
        raise at_line(name, line, f"{error}. Check for an unclosed quote.") from None


def split_line(line: str, separator: str) -> list[str]:
    """The cells of a line that may be a title, and so may break any rule."""
    for row in split_rows([line[: csv.field_size_limit()]], separator, ""):
        return row.cells
    return []


def at_most(limit: int, rows: Iterable[Row], name: str) -> Iterator[Row]:
    """Pass rows on, and stop with an error once there are too many."""
    for count, row in enumerate(rows, 1):
        if count > limit:
            raise ValueError(
                f"{name} has more than {limit:,} rows, which is the limit for this "
                "kind of file. Split it."
            )
        yield row


def at_line(name: str, line: int, message: str) -> ValueError:
    return ValueError(f"{name}, line {line}: {message}")


def heading(cell: str) -> str:
    """A column's name, without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", cell.casefold())


def parse_whole(cell: str, separator: str) -> int:
    """Read a count. The error's text completes a sentence about the cell."""
    if cell.isdigit() and cell.isascii() and len(cell) <= _MAX_EXACT_DIGITS:
        return int(cell)
    number = parse_number(cell, separator)
    if number % 1:
        raise ValueError("is not a whole number. Correct it")
    return int(number)


def parse_number(cell: str, separator: str) -> float:
    """Read a number that may have thousands separators, unless it has two readings."""
    grouped = _GROUPED.fullmatch(cell)
    if grouped is None:
        return parse_decimal(cell, separator)
    mark = grouped[1]
    could_be_decimal = mark in ",." and mark != separator and cell.count(mark) == 1
    if could_be_decimal:
        raise ValueError(
            "could have a decimal mark or a thousands separator. Write it with "
            "neither, or with more decimals"
        )
    return parse_decimal(cell.replace(mark, ""), separator)


def parse_decimal(cell: str, separator: str) -> float:
    """Read a number that has no thousands separator."""
    text = cell if separator == "," else cell.replace(",", ".", 1)
    if not _PLAIN.fullmatch(text) or not 0 <= float(text) < _MAX_EXACT:
        raise ValueError("is not a number, zero or more. Correct it")
    return float(text)
