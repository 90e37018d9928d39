"""Which column of an export holds what, in each layout that the browser has written."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from ..._support import files
from ..delimited import MAX_TITLE_LINES, SEPARATORS, at_line, heading, split_line
from ..groups import disjoint_groups

_BYTES_TO_JUDGE = 2**14
_COUNT, _NUMBER = "allelecount", "allelenumber"
_REQUIRED = {
    "Chromosome": ("chromosome", "chrom"),
    "Position": ("position",),
    "Reference": ("reference",),
    "Alternate": ("alternate",),
    "Allele Count": (_COUNT,),
    "Allele Number": (_NUMBER,),
}
_ANNOTATION = ("vepannotation", "annotation")
_FILTERS = ("filtersexomes", "filtersgenomes", "filtersjoint")
_SINCE_VERSION_4 = ("filtersjoint", "groupmaxfafgroup")
# The browser's labels have changed over the years. These names are those of the VCFs.
_GROUP_OF_LABEL = {
    "african": "afr",
    "africanafricanamerican": "afr",
    "amish": "ami",
    "latino": "amr",
    "latinoadmixedamerican": "amr",
    "admixedamerican": "amr",
    "ashkenazijewish": "asj",
    "eastasian": "eas",
    "europeanfinnish": "fin",
    "middleeastern": "mid",
    "europeannonfinnish": "nfe",
    "other": "remaining",
    "remainingindividuals": "remaining",
    "southasian": "sas",
}


class Layout(NamedTuple):
    separator: str
    line: int
    header: list[str]
    contig: int
    position: int
    ref: int
    alt: int
    #: The count and the number of everyone, and then of each group.
    counts: list[int]
    groups: list[str]
    filters: list[int]
    annotation: int | None
    has_columns_of_version_4: bool


def is_export(name: str) -> bool:
    start = files.first_bytes(name, _BYTES_TO_JUDGE).replace(b"\0", b"")
    return any(_is_header(x.decode("ascii", "ignore")) for x in start.splitlines())


def _is_header(line: str) -> bool:
    letters = heading(line)
    return all(word in letters for word in ("reference", "alternate", _COUNT))


def read_layout(lines: Iterator[str], name: str) -> Layout:
    """This takes the lines up to the header."""
    for number, line in enumerate(itertools.islice(lines, MAX_TITLE_LINES), 1):
        for separator in SEPARATORS if _is_header(line) else ():
            header = split_line(line, separator)
            if "reference" in map(heading, header):
                return _layout(header, separator, name, number)
    raise ValueError(
        f"{name} has no header with the columns Reference, Alternate and Allele Count. "
        "Export it again from the gnomAD browser."
    )


def _layout(header: list[str], separator: str, name: str, line: int) -> Layout:
    headings = [heading(cell) for cell in header]

    def optional(*spellings: str) -> int | None:
        found = [i for i, text in enumerate(headings) if text in spellings]
        if len(found) > 1:
            message = f"the column {header[found[0]]!r} is there twice. Remove one."
            raise at_line(name, line, message)
        return found[0] if found else None

    def required(title: str, *spellings: str) -> int:
        if (column := optional(*spellings)) is None:
            message = f"there is no column {title!r}. Export the file again, whole."
            raise at_line(name, line, message)
        return column

    contig, position, ref, alt, *counts = (
        required(title, *spellings) for title, spellings in _REQUIRED.items()
    )
    labels = [
        text.removeprefix(prefix)
        for text in headings
        for prefix in (_COUNT, _NUMBER)
        if text.startswith(prefix) and text != prefix
    ]
    label_of = {_GROUP_OF_LABEL.get(label, label): label for label in labels}
    groups = disjoint_groups(label_of)
    for label in map(label_of.__getitem__, groups):
        counts.append(required(f"Allele Count {label}", _COUNT + label))
        counts.append(required(f"Allele Number {label}", _NUMBER + label))
    filters = [column for x in _FILTERS if (column := optional(x)) is not None]
    return Layout(
        separator,
        line,
        header,
        contig,
        position,
        ref,
        alt,
        counts,
        groups,
        filters,
        optional(*_ANNOTATION),
        any(text in headings for text in _SINCE_VERSION_4),
    )
