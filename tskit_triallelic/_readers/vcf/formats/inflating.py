"""The content of a plain, gzipped or bgzipped file, in batches and from any offset."""

import contextlib
import gzip
import io
import os
import struct
from collections.abc import Callable, Iterator
from typing import BinaryIO, NamedTuple

import deflate

from ...._support import files

STANDARD_INPUT = "-"
BATCH_BYTES = 2**22
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_BGZF_START = _BGZF_END[:4]
_BGZF_FIELD = _BGZF_END[10:16]
_BGZF_HEADER_BYTES = 18
_MAX_BLOCK_BYTES = 2**16

#: Told how many more bytes of the file have been read.
Advance = Callable[[int], object]


class Damage(Exception):
    """The file is cut or corrupt here. Whoever knows the last good record names it."""


class Offset(NamedTuple):
    block: int  # in the file
    within: int  # in the content from there on


def is_stream(name: str) -> bool:
    return name == STANDARD_INPUT or files.is_device(name)


def is_bgzf(head: bytes) -> bool:
    return head.startswith(_BGZF_START) and head[10:16] == _BGZF_FIELD


def has_end_marker(name: str) -> bool:
    with open(name, "rb") as file:
        file.seek(max(0, os.path.getsize(name) - len(_BGZF_END)))
        return file.read() == _BGZF_END


class _Counted(io.RawIOBase):
    """Reports what is read, and can show a pipe's first bytes without losing them."""

    def __init__(self, file: BinaryIO, advance: Advance | None) -> None:
        self._file = file
        self._advance = advance
        self.head = file.read(_BGZF_HEADER_BYTES)
        self._unread = io.BytesIO(self.head)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        size = self._unread.readinto(buffer)
        if size == 0:
            size = self._file.readinto(buffer)  # type: ignore[attr-defined]
        if self._advance is not None:
            self._advance(size)
        return size


def batches(
    name: str,
    start: Offset = Offset(0, 0),  # noqa: B008
    stop: Offset | None = None,
    advance: Advance | None = None,
    size: int | None = None,
) -> Iterator[bytes]:
    """All that comes before any damage is yielded first, so that it can be placed."""
    is_input = name == STANDARD_INPUT
    with open(0 if is_input else name, "rb", closefd=not is_input) as raw:
        if start.block:
            raw.seek(start.block)
        source = _Counted(raw, advance)
        file = io.BufferedReader(source, _MAX_BLOCK_BYTES)
        if is_bgzf(source.head):
            parts = _bgzf_blocks(file, start.block, stop)
        elif source.head.startswith(files.GZIP_MAGIC):
            parts = _gzip_parts(file)
        else:
            parts = _plain_parts(
                file, None if stop is None else stop.block - start.block
            )
        yield from _gathered(parts, start.within, size or BATCH_BYTES)


def _gathered(parts: Iterator[bytes], skip: int, size: int) -> Iterator[bytes]:
    waiting: list[bytes] = []
    num_waiting = 0
    try:
        for part in parts:
            waiting.append(part[skip:])
            skip = max(0, skip - len(part))
            num_waiting += len(waiting[-1])
            if num_waiting >= size:
                yield b"".join(waiting)
                waiting = []
                num_waiting = 0
    except Damage:
        yield b"".join(waiting)
        raise
    yield b"".join(waiting)


def _plain_parts(file: BinaryIO, length: int | None) -> Iterator[bytes]:
    while part := file.read(_MAX_BLOCK_BYTES):
        if length is not None and length <= len(part):
            yield part[:length]
            return
        length = None if length is None else length - len(part)
        yield part


def _gzip_parts(file: BinaryIO) -> Iterator[bytes]:
    inflated = gzip.GzipFile(fileobj=file)
    try:
        while part := inflated.read1(_MAX_BLOCK_BYTES):
            yield part
    except files.GZIP_ERRORS as error:
        raise Damage(str(error)) from None


def _bgzf_blocks(file: BinaryIO, offset: int, stop: Offset | None) -> Iterator[bytes]:
    block = b""
    while header := file.read(_BGZF_HEADER_BYTES):
        if len(header) < _BGZF_HEADER_BYTES or not is_bgzf(header):
            raise Damage("a bgzip block has no header")
        block = header + file.read(max(0, _block_size(header) - len(header)))
        content = _inflated(block)
        if stop is not None and offset >= stop.block:
            yield content[: stop.within]
            return
        offset += len(block)
        yield content
    if block != _BGZF_END:
        raise Damage("the bgzip end marker is missing")


def _block_size(header: bytes) -> int:
    return struct.unpack_from("<H", header, 16)[0] + 1


def _inflated(block: bytes) -> bytes:
    size = int.from_bytes(block[-4:], "little")
    if size > _MAX_BLOCK_BYTES or len(block) < len(_BGZF_END):
        raise Damage("a bgzip block is cut short")
    try:
        return bytes(deflate.gzip_decompress(block, max(size, 1)))
    except (deflate.DeflateError, ValueError):
        raise Damage("a bgzip block fails its checksum") from None


def line_start_near(name: str, target: int, compressed: bool) -> Offset | None:
    """The start of a record's line soon after a place in the file, if one is found."""
    with open(name, "rb") as file:
        file.seek(target)
        if not compressed:
            file.readline()
            start = file.tell()
            return Offset(start, 0) if file.read(1) not in b"#" else None
        found = file.read(2 * _MAX_BLOCK_BYTES).find(_BGZF_START)
        if found < 0:
            return None
        block = target + found
        file.seek(block)
        # Bytes that only look like a block fail its checksum. Real damage is met later.
        with contextlib.suppress(Damage):
            for content in _bgzf_blocks(file, block, None):
                within = content.find(b"\n") + 1
                if 0 < within < len(content):
                    is_header = content[within : within + 1] == b"#"
                    return None if is_header else Offset(block, within)
                block = file.tell()
    return None
