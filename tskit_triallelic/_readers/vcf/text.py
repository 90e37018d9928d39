"""VCF text, checked line by line, with genotypes parsed only where they are needed.

htslib is not used for this. It parses every genotype, accepts lines that are cut short
or run together, and under cyvcf2 it can crash on a bad genotype.
"""

import gzip
import io
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._support import files
from ..._support.jit import kernel

_TAB, _COLON, _DOT, _SLASH, _BAR, _ZERO = b"\t:./|0"
_FIXED_COLUMNS = 8
_DECLARATION = re.compile(r"##(INFO|contig)=<ID=([^,>]+)")


class TextRecord:
    __slots__ = ("_fields", "alts", "contig", "position", "ref")

    def __init__(self, fields: list[bytes]) -> None:
        self._fields = fields
        self.contig, self.position = fields[0].decode(), int(fields[1])
        self.ref = fields[3].decode()
        self.alts = [] if fields[4] == b"." else fields[4].decode().split(",")

    @property
    def fails_filter(self) -> bool:
        return self._fields[6] not in (b"PASS", b".", b"")

    def info(self, key: str) -> str | None:
        _, found, rest = (b";" + self._fields[7]).partition(b";%b=" % key.encode())
        return rest.partition(b";")[0].decode(errors="replace") if found else None

    def calls(self) -> np.ndarray | None:
        """Rows of a sample and one of its alleles: -1 is missing, and -2 unreadable."""
        keys = self._fields[8].split(b":") if len(self._fields) > 9 else []
        return (
            _parse_calls(self._fields[9], keys.index(b"GT")) if b"GT" in keys else None
        )


class TextReader:
    """Raises ``EOFError``, or one of gzip's errors, on damage."""

    def __init__(self, file: Any, is_gzip: bool) -> None:
        source: Any = gzip.GzipFile(fileobj=file) if is_gzip else file
        self._lines = io.BufferedReader(source, 2**16)
        self.info_keys: set[str] = set()
        self.contigs: list[str] = []
        for content in self._lines:
            line = _decode(content).rstrip()
            if match := _DECLARATION.match(line):
                (self.info_keys.add if match[1] == "INFO" else self.contigs.append)(
                    match[2]
                )
            elif line and not line.startswith("##"):
                break
        columns = line.split("\t")
        self._num_columns, self.samples = len(columns), columns[_FIXED_COLUMNS + 1 :]
        if columns[0] != "#CHROM" or len(columns) < _FIXED_COLUMNS:
            raise EOFError
        if len(set(self.samples)) < len(self.samples) or not content.endswith(b"\n"):
            raise EOFError

    def __iter__(self) -> Iterator[TextRecord]:
        for content in self._lines:
            if not (line := content.rstrip()):
                continue
            fields, num_columns = (
                line.split(b"\t", _FIXED_COLUMNS + 1),
                _count_columns(line),
            )
            if num_columns != self._num_columns:
                raise EOFError(
                    f"the next line has {num_columns} columns, not {self._num_columns}"
                    if num_columns
                    else "the next line holds NUL bytes"
                )
            if not (fields[0] and fields[1].isdigit() and fields[3]):
                raise EOFError("the next line lacks CHROM, POS or REF")
            if not content.endswith(b"\n") and not _looks_whole(line.split(b"\t")):
                raise EOFError("the last line has no newline; add one if it is whole")
            yield TextRecord(fields)


DAMAGE = (*files.GZIP_ERRORS, UnicodeDecodeError)


def _decode(content: bytes) -> str:
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:  # as for sample maps, so that names still match
        return content.decode("cp1252", errors="replace")


def _looks_whole(fields: list[bytes]) -> bool:
    """Whether a line with no newline ends in a call shaped like the one before."""
    if len(fields) < _FIXED_COLUMNS + 3:
        return False
    previous, last = (sum(map(field.count, b":/|")) for field in fields[-2:])
    return fields[-1][-1] not in b"/|:" and last >= previous


@kernel
def _count_columns(line: bytes) -> int:
    """Zero if the line holds a NUL, as a block lost in a crash does."""
    tabs = nuls = 0
    for index in range(len(line)):
        tabs += line[index] == _TAB
        nuls += line[index] == 0
    return 0 if nuls else tabs + 1


@kernel
def _parse_calls(text: bytes, wanted_field: int) -> np.ndarray:
    calls = np.empty((len(text) + 1, 2), np.int32)
    count = sample = field = length = allele = 0
    starts_call = True
    for index in range(len(text) + 1):
        letter = text[index] if index < len(text) else _TAB
        ends_field = letter in (_TAB, _COLON)
        if field == wanted_field:
            if ends_field or letter in (_SLASH, _BAR):
                if length or ends_field or not starts_call:  # VCF 4.4 allows |0|1
                    calls[count, 0], calls[count, 1] = sample, allele if length else -2
                    count += 1
                length = allele = 0
            elif _ZERO <= letter <= _ZERO + 9 and allele >= 0 and length < 6:
                allele, length = 10 * allele + letter - _ZERO, length + 1
            else:
                allele, length = -1 if letter == _DOT and not length else -2, length + 1
        starts_call = ends_field
        if letter == _TAB:
            sample, field = sample + 1, 0
        elif letter == _COLON:
            field += 1
    return calls[:count]
