"""Streaming one VCF or BCF by position, and refusing one that is damaged."""

import contextlib
import os
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from typing import Any

from ..._core import files
from ..regions import Region, contig_key

STANDARD_INPUT = "-"
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_HEAD_BYTES = 2**16
_TAIL_BYTES = 2**22
_HTSLIB_SILENT, _HTSLIB_ERRORS, _HTSLIB_DEFAULT = 0, 1, 3


def is_vcf(start: bytes) -> bool:
    return start.removeprefix(b"\xef\xbb\xbf").startswith((b"##", b"#CHROM", b"BCF"))


def is_stream(name: str) -> bool:
    return name == STANDARD_INPUT or files.is_device(name)


def check_file(path: Any) -> str:
    """Make the checks that need only the two ends of a file."""
    if path == STANDARD_INPUT:
        return path
    name = files.check_readable(path, "VCF")
    if not is_stream(name):
        with open(name, "rb") as file:
            head = file.read(_HEAD_BYTES)
            _check_start(name, head)
            file.seek(max(0, os.path.getsize(name) - _TAIL_BYTES))
            _check_end(name, head, file.read())
    return name


def _check_start(name: str, head: bytes) -> None:
    if head.startswith(files.GZIP_MAGIC):
        try:
            head = zlib.decompressobj(wbits=31).decompress(head, 64)
        except zlib.error as error:
            raise files.damaged_gzip(name, error) from None
    if not head.startswith((b"##fileformat=VCF", b"BCF")):
        raise ValueError(
            f"{name} is not a VCF or BCF file. A VCF must start with ##fileformat=VCF, "
            "in UTF-8 with no byte-order mark."
        )


def _check_end(name: str, head: bytes, tail: bytes) -> None:
    if head.startswith(files.GZIP_MAGIC):
        if head[12:14] == b"BC" and not tail.endswith(_BGZF_END):
            raise ValueError(
                f"{name} is truncated: the bgzip end marker is missing from its last "
                "block. Copy it again."
            )
    elif not head.startswith(b"BCF") and not tail.endswith(b"\n"):
        fields = tail.rpartition(b"\n")[2].decode(errors="replace").split("\t")
        if not _looks_whole(fields):
            raise ValueError(
                f"{name} seems truncated in its last line, at "
                f"{':'.join(fields[:2])[:60]}. Copy it again or, if it is whole, end it "
                "with a newline."
            )


def _looks_whole(fields: list[str]) -> bool:
    """Whether a line with no newline ends in a call shaped like the one before."""
    if len(fields) < 11:
        return False
    previous, last = ([f.count(mark) for mark in ":/|"] for f in fields[-2:])
    ends_well = fields[-1].rstrip("\r")[-1:] not in ("", "/", "|", ":")
    return ends_well and sum(last) >= sum(previous)


class VcfStream(contextlib.ExitStack):
    """An open file that :func:`check_file` has passed."""

    def __init__(self, name: str) -> None:
        import cyvcf2

        super().__init__()
        self.name = "standard input" if name == STANDARD_INPUT else name
        self._check_end: Callable[[], None] | None = None
        self._is_indexed = not is_stream(name) and any(
            os.path.exists(index) and os.path.getmtime(index) >= os.path.getmtime(name)
            for index in (name + ".tbi", name + ".csi")
        )
        with contextlib.ExitStack() as stack:
            # htslib would print a line for every key that the header omits.
            cyvcf2.cyvcf2.set_htslib_log_level(_HTSLIB_SILENT)
            stack.callback(cyvcf2.cyvcf2.set_htslib_log_level, _HTSLIB_DEFAULT)
            # An absolute path is never taken for a URL.
            source: str | int = os.path.abspath(name)
            if is_stream(name):
                source, self._check_end = stack.enter_context(_relayed(name, self.name))
            try:
                self._vcf = cyvcf2.VCF(source)
                stack.callback(self._vcf.close)
                self.samples: list[str] = self._vcf.samples
            except Exception:  # cyvcf2 raises a bare Exception
                raise ValueError(
                    f"The header of {self.name} is truncated or invalid. It must end "
                    "with a #CHROM line, separated by tabs, that names each sample once."
                ) from None
            self.push(stack.pop_all())

    def declares(self, key: str) -> bool:
        return self._vcf.contains(key)

    def declared_contigs(self) -> list[str]:
        with contextlib.suppress(Exception):  # cyvcf2 raises if there are none
            return list(self._vcf.seqnames)
        return []

    def positions(
        self, region: Region | None, reached: dict[str, int]
    ) -> Iterator[tuple[str, int, list]]:
        """Yield each position's records.

        ``reached`` holds the last position of every contig that has been left.
        """
        records: list = []
        contig, position, wanted = "", -1, True
        for record in self._records(region):
            here, chrom = record.POS, record.CHROM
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
        if self._check_end:
            self._check_end()

    def _records(self, region: Region | None) -> Iterator:
        source, previous = self._vcf, None
        if region is not None and self._is_indexed:
            for contig in self.declared_contigs():
                if contig_key(contig) == contig_key(region.contig):
                    source = _query(self._vcf, contig, region)
        try:
            for record in source:
                # htslib accepts a line that stops early.
                if record.end == record.start or self.samples and not record.FORMAT:
                    raise EOFError
                yield (previous := record)
        except Exception:  # cyvcf2 raises a bare Exception
            where = (
                f"after {previous.CHROM}:{previous.POS}"
                if previous
                else "at its first record"
            )
            raise ValueError(
                f"{self.name} is truncated or corrupt {where}. Copy it again, or "
                "correct that record."
            ) from None


def _query(vcf: Any, contig: str, region: Region) -> Iterator:
    """Read through the index. There cyvcf2 stops at damage as if it were the end.

    Only htslib's log tells the two apart, so it is diverted while htslib runs.
    """
    from cyvcf2.cyvcf2 import set_htslib_log_level

    records = vcf(f"{contig}:{max(region.first, 1)}-{region.last}")
    with tempfile.TemporaryFile() as log, open(os.dup(2), "wb") as stderr:
        while True:
            os.dup2(log.fileno(), 2)
            set_htslib_log_level(_HTSLIB_ERRORS)
            try:
                record = next(records, None)
            finally:
                set_htslib_log_level(_HTSLIB_SILENT)
                os.dup2(stderr.fileno(), 2)
            log.seek(0)
            if b"[E::" in log.read():
                raise EOFError
            if record is None:
                return
            yield record


@contextlib.contextmanager
def _relayed(name: str, label: str) -> Iterator[tuple[int, Callable[[], None]]]:
    """Yield a descriptor with a stream's content, and a check to make at its end."""
    relay = os.path.join(os.path.dirname(__file__), "relay.py")
    command = [sys.executable, "-I", "-S", relay, str(_HEAD_BYTES), str(_TAIL_BYTES)]
    with contextlib.ExitStack() as stack:
        source = (
            None if name == STANDARD_INPUT else stack.enter_context(open(name, "rb"))
        )
        pipes: Any = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        process = stack.enter_context(subprocess.Popen(command, stdin=source, **pipes))
        stack.callback(process.kill)
        assert process.stdout is not None and process.stderr is not None
        ends = process.stderr
        head = ends.read(int.from_bytes(ends.read(4)))
        _check_start(label, head)

        def check_end() -> None:
            tail = ends.read()
            if process.wait() != 0:
                raise OSError(f"Reading {label} failed before its end. Try a file.")
            _check_end(label, head, tail)

        yield os.dup(process.stdout.fileno()), check_end
