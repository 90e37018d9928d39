"""Contig names, the ``region`` argument and BED files."""

import functools
import os
import re
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._support.files import FilePath, read_text
from .delimited import SEPARATORS, at_line, parse_number, split_rows

_LAST_POSITION = 2**62
# A faulty interval, or a header with a column of row names, as R writes.
_NOT_A_TITLE = re.compile(r'(?i)"?(chr)?(\d+|[xy]|mt?)"?[ \t,;|]|("")?[,;\t]"?chr')


@functools.lru_cache(maxsize=1024)
def contig_key(name: str) -> str:
    """One spelling for ``chr1`` and ``1``, and for ``chrM`` and ``MT``."""
    key = name.casefold().removeprefix("chr")
    return "mt" if key == "m" else key


class Region(NamedTuple):
    """Positions from ``first`` to ``last``, counted from 1 and inclusive."""

    contig: str
    first: int
    last: int

    @classmethod
    def parse(cls, region: str) -> "Region":
        if not isinstance(region, str):
            raise TypeError(f"region must be a string like '2:100-900', not {region!r}.")
        match = re.fullmatch(r"(.+):(\d[\d,]*)(-(\d[\d,]*)?)?", region.strip())
        if match is None and ":" not in region and region.strip():
            return cls(region.strip(), 0, _LAST_POSITION)
        if match is not None:
            first = int(match[2].replace(",", ""))
            last = int(match[4].replace(",", "")) if match[4] else _LAST_POSITION
            if first <= last:
                return cls(match[1], first, last if match[3] else first)
        raise ValueError(
            f"region is {region!r}, but must be CONTIG or CONTIG:FIRST-LAST, with "
            "FIRST no greater than LAST."
        )


class Bed:
    """The union of a BED file's intervals, which start at 0 and exclude their ends."""

    def __init__(self, path: FilePath) -> None:
        text, self.name = read_text(path, "BED file"), os.fspath(path)
        self.contigs: dict[str, str] = {}
        by_contig: dict[str, list[int]] = {}
        for contig, start, end in sorted(self._intervals(text)):
            bounds = by_contig.setdefault(contig, [])
            if bounds and start <= bounds[-1]:
                bounds[-1] = max(bounds[-1], end)
            else:
                bounds += [start, end]
        self._bounds = {contig: np.array(ends) for contig, ends in by_contig.items()}

    def covers(self, contig: str, positions: ArrayLike) -> np.ndarray:
        """Whether each position, counted from 1, lies in an interval."""
        if contig not in self._bounds:
            contig = self.contigs.get(contig_key(contig), contig)
        bounds = self._bounds.get(contig, np.zeros(0, np.int64))
        return np.searchsorted(bounds, positions, side="left") % 2 == 1

    def _intervals(self, text: str) -> list[tuple[str, int, int]]:
        is_vcf = text.startswith("##fileformat=VCF")
        text = re.sub(r'(?im)^[ "]*(#|track\b|browser\b).*', "", text)
        first = re.search(
            r'(?m)^ *[^\s,;|]+ *([^\S\n]|[,;|]) *"?-?\d.*[ \t,;|]"?\d', text
        )
        if first is None or is_vcf:
            raise ValueError(
                f"{self.name} is not a BED file: no line has a contig, a start and an "
                "end. Give a file with those three columns."
            )
        separator = first[1] if first[1] in SEPARATORS else " "
        for number, line in enumerate(text[: first.start()].split("\n"), 1):
            if _NOT_A_TITLE.match(line):
                raise at_line(
                    self.name, number, "the first columns must be contig, start and end."
                )
        body = "\n" * text.count("\n", 0, first.start()) + text[first.start() :]
        intervals = []
        for row in split_rows(body, separator, self.name):
            ends = []
            for column, label in ((1, "start"), (2, "end")):
                try:
                    ends.append(
                        int(parse_number(row.cell(column), separator, whole=True))
                    )
                except ValueError as error:
                    message = f"the BED {label} {row.cell(column)!r} {error}."
                    raise at_line(self.name, row.line, message) from None
            if ends[0] > ends[1]:
                raise at_line(
                    self.name, row.line, "the start is after the end. Swap them."
                )
            key = contig_key(row.cells[0])
            self.contigs[key] = row.cells[0]
            intervals.append((row.cells[0], ends[0], ends[1]))
        return intervals
