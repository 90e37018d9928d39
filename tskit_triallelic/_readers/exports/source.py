"""The variants of several exports, served as the records of one sites-only VCF."""

import itertools
from collections.abc import Iterator

import numpy as np

from ..vcf.chunks import FAILED, NO_COUNT, Chunk, Records, Request
from ..vcf.formats.header import Header
from ..vcf.formats.inflating import Advance, Offset
from ..vcf.formats.source import Piece
from ..vcf.region import Region
from .rows import Variant

_ROWS_AT_ONCE = 2**14
_STRINGS = 3  # REF, ALT and an empty ancestor


class ExportSource:
    can_travel = False

    def __init__(self, name: str, groups: list[str], variants: list[Variant]) -> None:
        """The variants are in order along each contig."""
        self.name = name
        self._variants = variants
        suffixes = ["", *(f"_{group}" for group in groups)]
        self._keys = [key + suffix for suffix in suffixes for key in ("AC", "AN")]
        contigs = dict.fromkeys(variant.contig for variant in variants)
        self.header = Header([], dict(enumerate(contigs)), set(self._keys))

    def contig_names(self) -> list[str]:
        return list(self.header.contigs.values())

    def indexed_contigs(self) -> list[str]:
        return []

    def pieces(self, region: Region | None, split: bool) -> list[Piece]:
        return [Piece(Offset(0, 0), None, len(self._variants))]

    def chunks(
        self, piece: Piece, request: Request, advance: Advance | None, notes: list[str]
    ) -> Iterator[Chunk]:
        for contig, run in itertools.groupby(self._variants, lambda x: x.contig):
            while variants := list(itertools.islice(run, _ROWS_AT_ONCE)):
                yield Chunk([contig], self._records(variants, request))
                if advance is not None:
                    advance(len(variants))

    def _records(self, variants: list[Variant], request: Request) -> Records:
        size = len(variants)
        strings = [text for x in variants for text in (x.ref, x.alt, "")]
        letters = np.frombuffer("".join(strings).encode(), np.uint8)
        records = Records.empty(size, len(strings), len(letters), request, 2)
        records.contig[:] = 0
        records.position[:] = [variant.position for variant in variants]
        records.flags[:] = [FAILED * variant.has_failed for variant in variants]
        records.first_string[:] = _STRINGS * np.arange(size + 1)
        records.first_letter[1:] = np.cumsum(list(map(len, strings)))
        records.letters[:] = letters
        counts = np.array([variant.counts for variant in variants])
        records.counts[:] = NO_COUNT
        for group, (copies, genomes) in enumerate(request.count_keys):
            records.counts[0::_STRINGS, group] = counts[:, self._keys.index(genomes)]
            records.counts[1::_STRINGS, group] = counts[:, self._keys.index(copies)]
        return records
