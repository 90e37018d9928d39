"""Streaming one VCF or BCF by position, and refusing one that is damaged."""

import contextlib
import io
import os
import zlib
from collections.abc import Callable, Iterator
from typing import Any

from ..._support import files
from ..regions import Region, contig_key
from .htslib import HtslibReader, relayed
from .text import DAMAGE, TextReader

STANDARD_INPUT = "-"
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_HEAD_BYTES = 4096


def is_vcf(start: bytes) -> bool:
    return start.removeprefix(b"\xef\xbb\xbf").startswith((b"##", b"#CHROM", b"BCF"))


def is_stream(name: str) -> bool:
    return name == STANDARD_INPUT or files.is_device(name)


def check_file(path: Any) -> str:
    """Make the checks that need only the two ends of a file, before any long work."""
    if path == STANDARD_INPUT:
        return path
    name = files.check_readable(path, "VCF")
    if not is_stream(name):
        with open(name, "rb") as file:
            head = file.read(_HEAD_BYTES)
            _is_bcf(name, head)
            file.seek(max(0, os.path.getsize(name) - len(_BGZF_END)))
            _check_end(name, head, file.read())
    return name


def _is_bcf(name: str, head: bytes) -> bool:
    if head.startswith(files.GZIP_MAGIC):
        try:
            head = zlib.decompressobj(wbits=31).decompress(head, 64)
        except zlib.error as error:
            raise files.damaged_gzip(name, error) from None
    if not is_vcf(head):
        raise ValueError(
            f"{name} is not a VCF or BCF file. A VCF starts with ##fileformat, in UTF-8."
        )
    return head.startswith(b"BCF")


def _check_end(name: str, head: bytes, tail: bytes) -> None:
    is_bgzip = head.startswith(files.GZIP_MAGIC) and head[12:14] == b"BC"
    if is_bgzip and not tail.endswith(_BGZF_END):
        raise ValueError(
            f"{name} is truncated: the bgzip end marker is missing from its last "
            "block. Copy it again."
        )


class _Source(io.RawIOBase):
    """A stream that can show its first bytes without losing them, and keeps its last."""

    def __init__(self, file: Any) -> None:
        self._file, self.head, self.tail = file, b"", b""
        while block := file.read(_HEAD_BYTES - len(self.head)):
            self.head += block
        self._unread = io.BytesIO(self.head)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        size = self._unread.readinto(buffer) or self._file.readinto(buffer)
        self.tail = self.tail[-64:] + bytes(buffer[max(0, size - 64) : size])
        return size


class VcfStream(contextlib.ExitStack):
    """An open file that :func:`check_file` has passed."""

    def __init__(self, name: str, region: Region | None) -> None:
        super().__init__()
        self.name = "standard input" if name == STANDARD_INPUT else name
        self._region = region
        with contextlib.ExitStack() as stack:
            try:
                self.reader = self._open(name, stack)
            except DAMAGE:
                raise ValueError(
                    f"{self.name} is truncated or corrupt in its header or first "
                    "records. The header must end with a #CHROM line, separated by "
                    "tabs, that names each sample once."
                ) from None
            self.push(stack.pop_all())

    def _open(self, name: str, stack: contextlib.ExitStack) -> TextReader | HtslibReader:
        is_input = name == STANDARD_INPUT
        file = stack.enter_context(
            io.FileIO(0 if is_input else name, closefd=not is_input)
        )
        source = _Source(file)
        self._head, is_bcf = source.head, _is_bcf(self.name, source.head)
        self._tail: Callable[[], bytes] = lambda: (
            source.tail if is_stream(name) else _BGZF_END
        )
        if is_bcf and is_stream(name):
            descriptor, self._tail = stack.enter_context(relayed(source.head, file))
            return stack.enter_context(HtslibReader(descriptor))
        region = self._region if self._region and _is_indexed(name) else None
        if is_bcf or region:
            # An absolute path is never taken for a URL.
            return stack.enter_context(HtslibReader(os.path.abspath(name), region))
        is_gzip = source.head.startswith(files.GZIP_MAGIC)
        return TextReader(io.BufferedReader(source, 2**16), is_gzip)

    def positions(self, reached: dict[str, int]) -> Iterator[tuple[str, int, list]]:
        """Yield each position's records.

        ``reached`` holds the last position of every contig that has been left.
        """
        records: list = []
        region = self._region
        contig, position, wanted = "", -1, True
        for record in self._records():
            here, chrom = record.position, record.contig
            if here == position and chrom == contig:
                records.append(record)
                continue
            if records and wanted:
                yield contig, position, records
            if chrom != contig:
                if records:
                    reached[contig_key(contig)] = position
                contig, position = chrom, reached.get(contig_key(chrom), -1)
            if here <= position:
                raise ValueError(
                    f"{self.name} is not sorted: {chrom}:{here} comes after "
                    f"{contig}:{position}. Sort it, and give each file once and in "
                    "order."
                )
            position, records = here, [record]
            if region is not None:
                wanted = region.first <= here <= region.last
                wanted = wanted and contig_key(chrom) == contig_key(region.contig)
        if records:
            reached[contig_key(contig)] = position
            if wanted:
                yield contig, position, records
        _check_end(self.name, self._head, self._tail())

    def _records(self) -> Iterator:
        record = None
        try:
            for record in self.reader:
                yield record
        except DAMAGE as error:
            where = (
                f"after {record.contig}:{record.position}"
                if record
                else "at its first record"
            )
            detail = f" ({error})" if str(error) else ""
            raise ValueError(
                f"{self.name} is truncated or corrupt {where}{detail}. Copy it again, "
                "or correct it."
            ) from None


def _is_indexed(name: str) -> bool:
    return not is_stream(name) and any(
        files.is_current_index(name + suffix, name) for suffix in (".tbi", ".csi")
    )
