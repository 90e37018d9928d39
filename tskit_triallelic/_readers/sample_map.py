"""Which samples of a VCF belong to which population."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from .._core import checks
from .._core.feedback import warn
from .._core.files import read_text
from .delimited import SEPARATORS, Row, at_line, heading, split_rows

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
    known = _Spellings(vcf_samples)
    readings = [
        list(_sample_rows(text, separator, name, known)) for separator in SEPARATORS
    ]
    rows = max(readings, key=lambda r: sum(bool(known.match(s) and p) for _, s, p in r))
    pairs, spellings = [], dict[str, str]()
    has_only_names = (
        sum(s == p for _, s, p in rows) > len(rows) / 2
    )  # as PLINK's FID IID
    listed = {written for _, written, _ in rows}
    for line, written, population in rows:
        sample = known.match(written)
        if sample is None:
            similar = known.without_zeros.get(written.removesuffix(".0"))
            if similar and similar not in listed:
                raise at_line(
                    name,
                    line,
                    f"the VCF has no sample {written!r}, but has {similar!r}. A "
                    "spreadsheet may have changed it; save the names as text.",
                )
            continue
        if not population or has_only_names:
            raise at_line(
                name,
                line,
                f"sample {written!r} has no population. Put it in the second column, "
                "or add a header with the columns sample and population.",
            )
        if (
            other := spellings.setdefault(population.casefold(), population)
        ) != population:
            raise at_line(
                name, line, f"{population!r} and {other!r} differ only in case. Use one."
            )
        pairs.append((sample, population, f", line {line}"))
    return pairs


class _Spellings:
    def __init__(self, samples: Sequence[str]) -> None:
        self._exact = set(samples)
        self._folded: dict[str, str | None] = {}
        for sample in samples:
            key = sample.casefold()
            self._folded[key] = None if key in self._folded else sample
        self.without_zeros = {s.lstrip("0"): s for s in samples if s.isdigit()}

    def match(self, written: str) -> str | None:
        return (
            written if written in self._exact else self._folded.get(written.casefold())
        )


def _sample_rows(
    text: str, separator: str, name: str, known: _Spellings
) -> Iterator[tuple[int, str, str]]:
    columns, started = (0, 1), False
    for row in split_rows(text, separator, name):
        if not started and (named := _header_columns(row)):
            columns = named
            continue
        sample, population = (row.cell(column) for column in columns)
        if "\n" in "".join(row.cells) and separator == SEPARATORS[0]:
            raise at_line(name, row.line, "a quote is not closed. Close or remove it.")
        started = started or known.match(sample) is not None
        yield row.line, sample, population


def _header_columns(row: Row) -> tuple[int, int] | None:
    headings = list(map(heading, row.cells))
    if row.cells[0] == "#":
        headings = headings[1:]
    sample, population = (
        next((headings.index(name) for name in names if name in headings), None)
        for names in (_SAMPLE_HEADINGS, _POPULATION_HEADINGS)
    )
    if sample is None or population is None:
        return None
    return sample, population
