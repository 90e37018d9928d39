"""BCF files, and regions of indexed files, through cyvcf2."""

import contextlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..regions import Region, contig_key

_SILENT, _ERRORS, _DEFAULT = 0, 1, 3  # htslib's log levels


class HtslibRecord:
    """The same interface as ``TextRecord``."""

    def __init__(self, variant: Any) -> None:
        if variant.end == variant.start:  # a line that stops before REF
            raise EOFError
        self._variant = variant
        self.contig, self.position = variant.CHROM, variant.POS
        self.ref, self.alts = variant.REF, variant.ALT

    @property
    def fails_filter(self) -> bool:
        return self._variant.FILTER is not None

    def info(self, key: str) -> str | None:
        value = self._variant.INFO.get(key)
        if isinstance(value, tuple):
            return ",".join(map(str, value))
        return None if value is None else str(value)

    def calls(self) -> np.ndarray | None:
        if "GT" not in self._variant.FORMAT:
            return None
        alleles = self._variant.genotype.array()[:, :-1]  # the last column is the phase
        present = alleles >= -1  # -2 pads a lower ploidy
        return np.stack([present.nonzero()[0], alleles[present]], axis=1, dtype=np.int32)


class HtslibReader(contextlib.ExitStack):
    """Raises ``EOFError`` on damage, where cyvcf2 raises a bare ``Exception``."""

    def __init__(self, source: str | int, region: Region | None = None) -> None:
        import cyvcf2

        super().__init__()
        self._region, self._set_log_level = region, cyvcf2.cyvcf2.set_htslib_log_level
        self._set_log_level(_SILENT)  # it would print a line for each undeclared key
        self.callback(self._set_log_level, _DEFAULT)
        try:
            self._vcf = cyvcf2.VCF(source)
            self.callback(self._vcf.close)
            self.samples: list[str] = self._vcf.samples
            self.contigs: list[str] = self._vcf.seqnames
            entries = (entry.info() for entry in self._vcf.header_iter())
            self.info_keys = {e["ID"] for e in entries if e["HeaderType"] == "INFO"}
        except Exception:
            self.close()
            raise EOFError from None

    def __iter__(self) -> Iterator[HtslibRecord]:
        variants, region = self._vcf, self._region
        for contig in self.contigs if region else ():
            if region and contig_key(contig) == contig_key(region.contig):
                last = min(region.last, 2**31 - 1)
                variants = self._checked(
                    self._vcf(f"{contig}:{max(region.first, 1)}-{last}")
                )
        try:
            yield from map(HtslibRecord, variants)
        except Exception:
            raise EOFError("or its index is" if region else "") from None

    def _checked(self, variants: Iterator) -> Iterator:
        """In a query, cyvcf2 stops at damage as if it were the end.

        Only htslib's log tells the two apart, so it is diverted while htslib runs.
        """
        with tempfile.TemporaryFile() as log, open(os.dup(2), "wb") as stderr:
            while True:
                os.dup2(log.fileno(), 2)
                self._set_log_level(_ERRORS)
                try:
                    variant = next(variants, None)
                finally:
                    self._set_log_level(_SILENT)
                    os.dup2(stderr.fileno(), 2)
                log.seek(0)
                if b"[E::" in log.read():
                    raise EOFError
                if variant is None:
                    return
                yield variant


# A thread could not feed htslib, because cyvcf2 holds the interpreter's lock while it
# awaits a header. This restores the head of a stream, and reports its tail.
_RELAY = """
import os, sys
block, tail = bytes.fromhex(sys.argv[1]), b""
with open(1, "wb") as output:
    while block:
        output.write(block)
        block, tail = os.read(0, 2**16), (tail + block)[-64:]
os.write(2, tail)
"""


@contextlib.contextmanager
def relayed(head: bytes, stream: Any) -> Iterator[tuple[int, Any]]:
    """Yield a descriptor with the whole stream, and a function that gives its tail."""
    command = [sys.executable, "-I", "-S", "-c", _RELAY, head.hex()]
    pipes: Any = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, stdin=stream, **pipes) as process:
        assert process.stdout is not None and process.stderr is not None
        try:
            yield os.dup(process.stdout.fileno()), process.stderr.read
        finally:
            process.kill()
