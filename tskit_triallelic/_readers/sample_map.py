"""Which samples of a VCF belong to which population."""

import os
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from .._support import checks
from .._support.feedback import warn
from .._support.files import read_text
from .delimited import Row, at_line, heading, split_rows

# In order of preference, for headers that have several.
_SAMPLE_HEADINGS = (
    "sample", "sampleid", "samplename", "samples", "iid", "individualid", "individual",
    "indiv", "ind", "id", "name",
)  # fmt: skip
_POPULATION_HEADINGS = (
    "population", "pop", "populationcode", "populationid", "popid", "populationname",
    "populations", "deme", "group", "cluster",
)  # fmt: skip


def as_names(names: Any) -> list[str]:
    return [names] if isinstance(names, str) else [str(name) for name in names]


def population_members(
    populations: Any, selected: Any, vcf_samples: Sequence[str]
) -> dict[str, list[str]]:
    """The samples of each population, keeping only those that the VCF has."""
    if isinstance(populations, Mapping):
        label = "populations"
        pairs = [
            (sample, str(population), "")
            for population, samples in populations.items()
            for sample in as_names(samples)
        ]
    else:
        text, label = read_text(populations, "sample map"), os.fspath(populations)
        pairs = _read_map(text, label, vcf_samples)
    population_of: dict[str, str] = {}
    for sample, population, where in pairs:
        if population_of.setdefault(sample, population) != population:
            raise ValueError(
                f"{label}{where}: sample {sample!r} is in two populations, "
                f"{population_of[sample]!r} and {population!r}. Keep one."
            )
    members: dict[str, list[str]] = {}
    present = set(vcf_samples)
    for sample, population in population_of.items():
        if sample in present:
            members.setdefault(population, []).append(sample)
    if not members:
        raise ValueError(
            f"{label} matches no sample of the VCF, which has "
            f"{checks.listing(vcf_samples, 3)}. Give each sample, then its population."
        )
    if isinstance(populations, Mapping) and (absent := population_of.keys() - present):
        warn(f"The VCF lacks the samples {checks.listing(sorted(absent), 5)}.")
    if selected is None:
        return members
    names = checked_selection(selected, list(members))
    return {name: members[name] for name in names}


def checked_selection(selected: Any, available: Sequence[str]) -> list[str]:
    names = as_names(selected)
    if not names or len(set(names)) < len(names):
        raise ValueError("select_populations must name populations, each of them once.")
    if lacking := [name for name in names if name not in available]:
        raise ValueError(
            f"The data have no samples from {checks.listing(lacking)}. Select from "
            f"{checks.listing(available, 50) or 'populations named in the data'}."
        )
    return names


def _read_map(text: str, name: str, vcf_samples: Sequence[str]) -> list[tuple]:
    known, rows = _Spellings(vcf_samples), list(_rows(text, name))
    (sample_column, population_column), width = _columns(rows, known, name)
    listed = {row.cell(sample_column) for row, _ in rows}
    pairs, spellings = [], dict[str, str]()
    for row, separator in rows:
        written = row.cell(sample_column)
        population = " ".join(
            unicodedata.normalize("NFKC", row.cell(population_column)).split()
        )
        sample, fault = known.match(written), ""
        if sample is None:
            similar = known.without_zeros.get(written.removesuffix(".0"))
            similar = similar or known.match(re.split(r"[\s,;|]", written)[0])
            if not similar or similar in listed:
                continue
            fault = (
                f"the VCF has no sample {written!r}, but has {similar!r}. Check the "
                "separators, and that no spreadsheet has changed the name."
            )
        elif not population or population.count('"') % 2:
            fault = f"{written!r} has no population, or an unclosed quote. Correct it."
        elif separator == " " and len(row.cells) != width:
            fault = "the number of columns changes. Use tabs if names contain spaces."
        elif (
            other := spellings.setdefault(population.casefold(), population)
        ) != population:
            fault = f"{population!r} and {other!r} differ only in case. Use one."
        if fault:
            raise at_line(name, row.line, fault)
        pairs.append((sample, population, f", line {row.line}"))
    return pairs


class _Spellings:
    def __init__(self, samples: Sequence[str]) -> None:
        self._exact = set(samples)
        self._folded: dict[str, str | None] = {}
        for sample in samples:
            key = self._fold(sample)
            self._folded[key] = None if key in self._folded else sample
        self.without_zeros = {s.lstrip("0"): s for s in samples if s.isdigit()}

    @staticmethod
    def _fold(name: str) -> str:
        return unicodedata.normalize("NFKC", name).casefold()

    def match(self, written: str) -> str | None:
        return (
            written if written in self._exact else self._folded.get(self._fold(written))
        )


def _rows(text: str, name: str) -> Iterator[tuple[Row, str]]:
    """Each line is split at the first kind of separator that it has outside quotes."""
    for number, line in enumerate(text.split("\n"), 1):
        line = line.strip(" ").rstrip()
        line = re.sub(r"^#\s+", "#", line)  # a comment then matches no sample
        bare = re.sub(r'"[^"]*"', "", line)
        separator = next((mark for mark in "\t;,|" if mark in bare), " ")
        if '"' in bare:  # keep an unclosed quote as text, so that it is noticed
            yield (
                Row(number, [cell.strip() for cell in line.split(separator)]),
                separator,
            )
        else:
            for row in split_rows(line, separator, name):
                yield row._replace(line=number), separator


def _columns(
    rows: list[tuple[Row, str]], known: _Spellings, name: str
) -> tuple[tuple[int, int], int]:
    """The columns of the sample and its population, and the number of columns."""
    above: list[Row] = []
    for first, _ in rows:
        if matches := [i for i, cell in enumerate(first.cells) if known.match(cell)]:
            break
        above.append(first)
    else:
        return (0, 1), 0
    for row in reversed(above):
        sample, population = (
            _named(row, h) for h in (_SAMPLE_HEADINGS, _POPULATION_HEADINGS)
        )
        is_as_wide = len(row.cells) == len(first.cells)
        if population is not None and (sample is not None or is_as_wide):
            return (matches[0] if sample is None else sample, population), len(row.cells)
        if sample is not None and is_as_wide and len(row.cells) > 2:
            raise at_line(name, row.line, "no column is named population. Rename one.")
    if (
        matches[:2] == [0, 1]
        and len(first.cells) > 2
        and first.cells[0] == first.cells[1]
    ):
        raise at_line(  # as in PLINK's files
            name,
            first.line,
            "the second column repeats the sample. Put the population there, or add a "
            "header with the columns sample and population.",
        )
    return (0, 1), len(first.cells)


def _named(row: Row, names: Sequence[str]) -> int | None:
    headings = list(map(heading, row.cells))
    return next((headings.index(name) for name in names if name in headings), None)
