"""Opening users' files: text in any common encoding, and atomic writes."""

import codecs
import contextlib
import gzip
import os
import re
import shutil
import uuid
import zlib
from collections.abc import Iterator
from typing import BinaryIO

from .feedback import warn

FilePath = str | os.PathLike
GZIP_MAGIC = b"\x1f\x8b"
GZIP_ERRORS = (EOFError, gzip.BadGzipFile, zlib.error)
_MAX_TEXT_BYTES = 2**30
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_readable(path: FilePath, kind: str) -> str:
    if not isinstance(path, FilePath):
        raise TypeError(f"Expected the path of a {kind}, not {type(path).__name__}.")
    name = os.fspath(path)
    if not os.path.exists(name):
        raise FileNotFoundError(f"The {kind} {name!r} does not exist. Check the path.")
    if os.path.isdir(name):
        raise IsADirectoryError(f"{name!r} is a folder. Give the path of a {kind}.")
    if not os.access(name, os.R_OK):
        raise PermissionError(f"The {kind} {name!r} is not readable. Check its mode.")
    return name


def is_device(name: str) -> bool:
    """Whether this is a pipe or a terminal, which cannot be reread or replaced."""
    return os.path.exists(name) and not os.path.isfile(name) and not os.path.isdir(name)


def is_current_index(index: str, name: str) -> bool:
    """Whether the index exists, and is no older than the file that it describes."""
    return os.path.exists(index) and os.path.getmtime(index) >= os.path.getmtime(name)


def first_bytes(name: str, size: int) -> bytes:
    """The start of a file's content, after any gzip compression is undone."""
    with open(name, "rb") as file:
        try:
            if file.peek(2).startswith(GZIP_MAGIC):
                return gzip.GzipFile(fileobj=file).read(size)
        except GZIP_ERRORS as error:
            raise damaged_gzip(name, error) from None
        return file.read(size)


def damaged_gzip(name: str, error: Exception) -> ValueError:
    return ValueError(f"{name} is truncated or corrupt ({error}). Copy it again.")


def read_text(path: FilePath, kind: str) -> str:
    """Read a text file, gzipped or not, with its line ends made ``\\n``."""
    name = check_readable(path, kind)
    content = first_bytes(name, _MAX_TEXT_BYTES + 1)
    if len(content) > _MAX_TEXT_BYTES:
        raise ValueError(f"{name} is over the 1 GiB limit for a {kind}. Split it.")
    text = _decode(content, name)
    if text is None:
        raise ValueError(
            f"{name} is not a text file, so it is not a {kind}. "
            "If it is a spreadsheet, save it as CSV."
        )
    return re.sub("\r+\n|\r", "\n", text).replace("\ufeff", "").rstrip("\x1a")


def _decode(content: bytes, name: str) -> str | None:
    encoding = next((e for mark, e in _BYTE_ORDER_MARKS if content.startswith(mark)), "")
    if not encoding and content[:4].count(0) == 2:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding or b"\0" in content:
            return None
        line = content.count(b"\n", 0, error.start) + 1
        warn(
            f"{name}, line {line}: the text is not UTF-8, and was read as "
            "Windows-1252. If names look wrong, save the file as UTF-8."
        )
        text = content.decode("cp1252", errors="replace")
    return None if "\0" in text else text


def check_writable(path: FilePath) -> str:
    """Fail now, before long work, if ``path`` could not be written afterwards."""
    name = os.fspath(path)
    if os.path.isdir(name):
        raise IsADirectoryError(f"Cannot write {name!r}: it is a folder. Name a file.")
    if not is_device(name):
        with _temporary_beside(name):
            pass
    return name


@contextlib.contextmanager
def atomic_write(path: FilePath) -> Iterator[BinaryIO]:
    """Open a file that takes the place of ``path`` only once it is complete."""
    name = check_writable(path)
    if is_device(name):
        with open(name, "wb") as device:
            yield device
        return
    with _temporary_beside(name) as file:
        yield file
        file.flush()
        os.fsync(file.fileno())
        file.close()
        if os.path.exists(name):
            shutil.copymode(name, file.name)
        os.replace(file.name, os.path.realpath(name))


@contextlib.contextmanager
def _temporary_beside(name: str) -> Iterator[BinaryIO]:
    folder = os.path.dirname(os.path.realpath(name))
    temporary = os.path.join(folder, f".{uuid.uuid4().hex}.tmp")
    try:
        file = open(temporary, "xb")  # noqa: SIM115
    except OSError as error:
        raise type(error)(
            f"Cannot write {name!r}: {error.strerror}. "
            "Choose a folder that exists and is writable."
        ) from None
    try:
        with file:
            yield file
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.remove(temporary)
