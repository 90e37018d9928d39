"""The ``region`` argument."""

import re
from collections.abc import Collection
from typing import NamedTuple

from ..._support.naming import as_typed
from ..regions import contig_key
from .alleles import MAX_REACH

_LAST_POSITION = 2**62
_WITH_RANGE = re.compile(r"(.+):(\d[\d,]*)(-(\d[\d,]*)?)?")


class Region(NamedTuple):
    """Positions from ``first`` to ``last``, counted from 1 and inclusive."""

    contig: str
    first: int
    last: int
    #: Whether ``contig`` is a name that the file is known to have.
    is_exact: bool

    @property
    def first_record(self) -> int:
        """A record that starts this early can still give a base in the region."""
        return self.first - MAX_REACH

    def is_on(self, contig: str) -> bool:
        if self.is_exact:
            return contig == self.contig
        return contig_key(contig) == contig_key(self.contig)


def parse_region(text: str, contigs: Collection[str]) -> Region:
    """A name may hold colons, so the contigs decide. An exact name wins."""
    if not isinstance(text, str):
        raise TypeError(f"region must be a string like '2:100-900', not {text!r}.")
    text = text.strip()
    match = _WITH_RANGE.fullmatch(text)
    if text and (text in contigs or ":" not in text):
        name, first, last = text, 0, _LAST_POSITION
    elif match is None:
        raise _bad_region(text)
    else:
        name = match[1]
        first = last = int(match[2].replace(",", ""))
        if match[3]:
            last = int(match[4].replace(",", "")) if match[4] else _LAST_POSITION
    if first > last:
        raise _bad_region(text)
    first, last = min(first, _LAST_POSITION), min(last, _LAST_POSITION)
    alike = [x for x in contigs if contig_key(x) == contig_key(name)]
    if name not in alike and len(set(alike)) > 1:
        raise ValueError(
            f"The region's contig {name!r} could be any of {sorted(set(alike))}. Give "
            "the exact name."
        )
    if name not in alike and alike:
        name = alike[0]
    return Region(name, first, last, bool(alike))


def _bad_region(text: str) -> ValueError:
    return ValueError(
        f"{as_typed('region')} is {text!r}, but must be CONTIG or CONTIG:FIRST-LAST, "
        "with FIRST no greater than LAST."
    )
