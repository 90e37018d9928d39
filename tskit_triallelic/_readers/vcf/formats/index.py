"""Tabix and CSI indexes, read only to learn where some records start."""

import gzip
import os
import struct
from collections.abc import Sequence
from typing import NamedTuple

from ...._support import files
from .inflating import Offset

_TABIX_SHIFT = 14
_TABIX_DEPTH = 5
_TABIX_SETTINGS = 28  # bytes, of which the last four give the length of the names
_WITHIN_BITS = 16


class _Bin(NamedTuple):
    first: int  # counted from 0
    last: int
    start: Offset  # of its first record


class Index:
    def __init__(self, bins: dict[str, list[_Bin]]) -> None:
        self._bins = bins
        self.contigs = list(bins)

    def start_of(self, contig: str, position: int) -> Offset | None:
        """An offset at or before the contig's first record from this position on."""
        bins = self._bins.get(contig, [])
        return min((x.start for x in bins if x.last >= position - 1), default=None)

    def starts(self, contig: str | None = None, last: int | None = None) -> list[Offset]:
        """Offsets of records: on one contig up to ``last``, or else on all."""
        if contig is None or last is None:
            return sorted({x.start for bins in self._bins.values() for x in bins})
        return sorted({x.start for x in self._bins.get(contig, []) if x.first < last})


def read_index(name: str, header_contigs: Sequence[str]) -> Index | None:
    """The newest index that is current and whole. Without one, the file is scanned."""
    current = [
        name + x for x in (".tbi", ".csi") if files.is_current_index(name + x, name)
    ]
    for path in sorted(current, key=os.path.getmtime, reverse=True):
        try:
            with gzip.open(path) as file:
                return _parsed(file.read(), header_contigs)
        except (*files.GZIP_ERRORS, struct.error, ValueError, LookupError):
            continue
    return None


def _parsed(content: bytes, header_contigs: Sequence[str]) -> Index:
    is_csi = content.startswith(b"CSI\1")
    if is_csi:
        shift, depth, length = struct.unpack_from("<3i", content, 4)
        settings = content[16 : 16 + length]
        (num_contigs,) = struct.unpack_from("<i", content, 16 + length)
        place = 20 + length
    elif content.startswith(b"TBI\1"):
        shift, depth = _TABIX_SHIFT, _TABIX_DEPTH
        (num_contigs,) = struct.unpack_from("<i", content, 4)
        (length,) = struct.unpack_from("<I", content, 4 + _TABIX_SETTINGS)
        place = 8 + _TABIX_SETTINGS + length
        settings = content[8:place]
    else:
        raise ValueError("not an index")
    if not 0 <= shift + 3 * depth < 64 or min(shift, depth) < 0:
        raise ValueError("impossible bins")
    names = header_contigs  # a BCF's index has none of its own
    if settings:
        names = settings[_TABIX_SETTINGS:].decode().split("\0")
    bins = {}
    for index in range(num_contigs):
        bins[names[index]], place = _bins(content, place, is_csi, shift, depth)
    return Index(bins)


def _bins(
    content: bytes, place: int, is_csi: bool, shift: int, depth: int
) -> tuple[list[_Bin], int]:
    """One contig's bins. Level l has 8**l of them, numbered on from the level above."""
    header = struct.Struct("<I8xI" if is_csi else "<II")
    (num_bins,) = struct.unpack_from("<I", content, place)
    place += 4
    bins = []
    for _ in range(num_bins):
        number, num_chunks = header.unpack_from(content, place)
        place += header.size
        level = ((7 * number + 1).bit_length() - 1) // 3
        if num_chunks and level <= depth:  # one further bin holds statistics
            (start,) = struct.unpack_from("<Q", content, place)
            width = 2 ** (shift + 3 * (depth - level))
            first = (number - (8**level - 1) // 7) * width
            offset = Offset(*divmod(start, 2**_WITHIN_BITS))
            bins.append(_Bin(first, first + width - 1, offset))
        place += 16 * num_chunks
    if not is_csi:
        (num_windows,) = struct.unpack_from("<I", content, place)
        place += 4 + 8 * num_windows
    return bins, place
