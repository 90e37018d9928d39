"""Reading a table of sites."""

import collections
import itertools
import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._core.mutation_models import BASES
from .._core.sites import Sites, in_alphabetical_order
from .._core.table_format import ALLELE_COLUMNS, COUNT_COLUMNS, FORMAT_VERSION, unprotect
from .._support import checks
from .._support.files import FilePath, read_text
from .delimited import SEPARATORS, Row, at_line, heading, parse_number, split_rows

_OPTIONAL = ("site", "contig", "position", "population", "polarised", "format_version")
_COLUMNS = {heading(name): name for name in COUNT_COLUMNS + ALLELE_COLUMNS + _OPTIONAL}
_COLUMNS |= {"polarized": "polarised", "pos": "position", "pop": "population"}
_COLUMNS |= dict.fromkeys(("chr", "chrom", "chromosome"), "contig")
_TRUTH = dict.fromkeys(("true", "t", "yes", "y", "1"), True)
_TRUTH |= dict.fromkeys(("false", "f", "no", "n", "0"), False)
_MAX_TITLE_LINES = 200


class Entry(NamedTuple):
    """One row: the counts of one population at one site."""

    line: int
    counts: list[float]
    alleles: tuple[str, ...] | None
    site: str | None
    contig: str | None
    position: float | None
    population: str | None
    polarised: bool


def read_table(path: FilePath) -> Sites:
    """Read sites from a text table, such as :meth:`Sites.write_table` writes.

    It needs the columns ``count_a``, ``count_b`` and ``count_c``. It may have
    ``allele_a``, ``allele_b``, ``allele_c``, ``contig``, ``position``, ``polarised``
    and ``population``, with one row for each site and population. Others are ignored.

    :param path: The table, which may be gzipped.
    :return: Its sites.
    """
    text, name = read_text(path, "table of sites"), os.fspath(path)
    table = _Table(text, name)
    entries = list(table.entries())
    if not entries:
        return Sites([])
    first = entries[0]
    for entry in entries:
        if entry.polarised != first.polarised:
            raise at_line(
                name,
                entry.line,
                "polarised differs from the first row's. Split the table.",
            )
    if first.population is None and {"site", "format_version"} <= table.columns.keys():
        # Unnamed populations were written in order, so a row's place stands for a name.
        places = collections.defaultdict[Any, Iterator[int]](itertools.count)
        entries = [e._replace(population=str(next(places[e.site]))) for e in entries]
    populations = list(dict.fromkeys(entry.population for entry in entries))
    groups = _rows_by_site(entries) if len(populations) > 1 else [[e] for e in entries]
    counts = np.array([_site_counts(group, populations, name) for group in groups])
    heads = [group[0] for group in groups]

    def column(field: str) -> Any:
        return (
            None if getattr(first, field) is None else [getattr(e, field) for e in heads]
        )

    sites = Sites(
        counts,
        column("alleles"),
        populations=None if first.population is None else list(map(str, populations)),
        contig=column("contig"),
        position=column("position"),
        polarised=first.polarised,
    )
    # A table that this package wrote keeps its order, so that it round-trips.
    return sites if "format_version" in table.columns else in_alphabetical_order(sites)


class _Table:
    def __init__(self, text: str, name: str) -> None:
        self.name = name
        lines = text.split("\n")
        start, self.separator, self.header = self._find_header(lines)
        # Blank lines keep the numbering, and a title's quotes out of the parser.
        body = "\n" * (start + 1) + "\n".join(lines[start + 1 :])
        self.rows = split_rows(body, self.separator, name)
        self.columns = {
            column: i
            for i, column in enumerate(self.header)
            if column in _COLUMNS.values()
        }
        for column in self.columns:
            if self.header.count(column) > 1:
                raise at_line(name, start + 1, f"two columns mean {column}. Remove one.")
        if 0 < len(self.columns.keys() & ALLELE_COLUMNS) < 3:
            raise at_line(name, start + 1, f"give all of {ALLELE_COLUMNS}, or none.")

    def _find_header(self, lines: list[str]) -> tuple[int, str, list[str]]:
        for (index, line), separator in itertools.product(
            enumerate(lines[:_MAX_TITLE_LINES]), SEPARATORS
        ):
            for row in split_rows(line[:10_000].lstrip("# "), separator, self.name):
                if set(COUNT_COLUMNS) <= set(header := _column_names(row)):
                    return index, separator, header
        raise ValueError(
            f"{self.name} is not a table of sites: no line names the columns count_a, "
            "count_b and count_c. Add that header, or give another kind of file."
        )

    def entries(self) -> Iterator[Entry]:
        for row in self.rows:
            if _column_names(row) == self.header:
                continue
            if row.cells[0].startswith("#"):
                if (
                    len(row.cells) == len(self.header)
                    and self.header[0] not in COUNT_COLUMNS
                ):
                    message = (
                        "this could be a comment or a site. Remove the # or the row."
                    )
                    raise at_line(self.name, row.line, message)
                continue
            if len(row.cells) > len(self.header):
                raise at_line(
                    self.name,
                    row.line,
                    f"the row has {len(row.cells)} cells and the header "
                    f"{len(self.header)}. Remove stray separators.",
                )
            if heading(row.cells[0]) in ("total", "totals", "sum"):
                raise at_line(self.name, row.line, "this looks like a total. Remove it.")
            yield self._entry(row)

    def _entry(self, row: Row) -> Entry:
        if (version := self._number(row, "format_version") or 0) > FORMAT_VERSION:
            raise ValueError(
                f"{self.name} has the newer format version {version:g}, and this "
                f"release reads up to {FORMAT_VERSION}. Upgrade tskit-triallelic."
            )
        polarised = (self._text(row, "polarised") or "true").casefold()
        if polarised not in _TRUTH:
            raise at_line(
                self.name, row.line, f"polarised is {polarised!r}. Write true or false."
            )
        alleles = None
        if ALLELE_COLUMNS[0] in self.columns:
            cells = [self._cell(row, column) for column in ALLELE_COLUMNS]
            alleles = tuple(
                c.upper() if c.upper() in BASES else unprotect(c) for c in cells
            )
            if len(set(alleles)) < 3:
                raise at_line(self.name, row.line, "the three alleles must differ.")
        return Entry(
            row.line,
            [self._number(row, column) for column in COUNT_COLUMNS],
            alleles,
            row.cell(self.columns["site"]) if "site" in self.columns else None,
            self._text(row, "contig"),
            self._number(row, "position"),
            self._text(row, "population"),
            _TRUTH[polarised],
        )

    def _cell(self, row: Row, column: str) -> str:
        cell = row.cell(self.columns[column])
        if not cell:
            raise at_line(self.name, row.line, f"{column} is empty. Fill it in.")
        return cell

    def _text(self, row: Row, column: str) -> str | None:
        return unprotect(self._cell(row, column)) if column in self.columns else None

    def _number(self, row: Row, column: str) -> Any:
        if column not in self.columns:
            return None
        cell = self._cell(row, column)
        try:
            return parse_number(cell, self.separator, whole=column != "position")
        except ValueError as error:
            raise at_line(self.name, row.line, f"{column} {cell!r} {error}.") from None


def _column_names(row: Row) -> list[str]:
    return [_COLUMNS.get(heading(cell), cell) for cell in row.cells]


def _rows_by_site(entries: list[Entry]) -> list[list[Entry]]:
    """Group rows by site or position. Lacking both, a site's rows are together."""
    groups: dict[Any, list[Entry]] = {}
    for entry in entries:
        key: Any = entry.site, entry.contig, entry.position
        if entry.site is None and entry.position is None:
            key = len(groups) - 1
            if key < 0 or any(e.population == entry.population for e in groups[key]):
                key += 1
        groups.setdefault(key, []).append(entry)
    return list(groups.values())


def _site_counts(group: list[Entry], populations: list, name: str) -> np.ndarray:
    first = group[0]
    if len(group) != len(populations) or {e.population for e in group} != set(
        populations
    ):
        raise at_line(
            name,
            first.line,
            f"this site has rows for {checks.listing(e.population for e in group)}, but "
            f"needs one each for {checks.listing(populations)}. Use zeros for no data.",
        )
    counts = np.zeros((len(populations), 3))
    for entry in group:
        if entry.alleles != first.alleles:
            raise at_line(
                name,
                entry.line,
                f"the alleles differ from line {first.line}'s. Match them.",
            )
        counts[populations.index(entry.population)] = entry.counts
    if not counts.sum(axis=0).all():
        raise at_line(name, first.line, "an allele has zero copies. Remove this site.")
    return counts
