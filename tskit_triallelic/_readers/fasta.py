"""FASTA files: single bases, and the abundance of each base."""

import contextlib
import gzip
import os
import re
import shutil
import tempfile
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.mutation_models import BASES
from .._core.options import Paths
from .._support import checks, files
from .._support.feedback import progress_bar
from .._support.files import FilePath
from .regions import contig_key

_WINDOW = 2**14
_BLOCK = 2**22
_ENSEMBL_ANCESTOR = re.compile(r"ANCESTOR_for_chromosome:[^:]*:([^:]+):.*")


class Fasta(contextlib.ExitStack):
    """One or more FASTA files. Nothing is written beside them."""

    def __init__(self, paths: Paths) -> None:
        super().__init__()
        paths = [paths] if isinstance(paths, FilePath) else list(paths)
        names = [files.check_readable(path, "FASTA file") for path in paths]
        self.name = ", ".join(names)
        self.records: dict[str, Any] = {}
        self._window: tuple[str, int, str] = "", -1, ""
        with contextlib.ExitStack() as stack:
            for name in names:
                for record in _open(name, stack):
                    contig = _ENSEMBL_ANCESTOR.sub(r"\1", record.name)
                    if self.records.setdefault(contig_key(contig), record) is not record:
                        raise ValueError(
                            f"{name} repeats contig {contig!r}. Keep one copy."
                        )
            self.push(stack.pop_all())

    def __contains__(self, contig: str) -> bool:
        return contig_key(contig) in self.records

    def lacks(self, contig: str) -> ValueError:
        names = (record.name for record in self.records.values())
        return ValueError(
            f"{self.name} has no contig {contig!r}, only {checks.listing(names, 5)}. "
            "Use the FASTA of the same assembly."
        )

    def base(self, contig: str, position: int) -> str:
        """The upper-case base at a position counted from 1, or '' past either end."""
        block, offset = divmod(position - 1, _WINDOW)
        if (contig, block) != self._window[:2]:
            if contig not in self:
                raise self.lacks(contig)
            record, start = self.records[contig_key(contig)], block * _WINDOW
            inside = 0 <= start < len(record)
            self._window = (
                contig,
                block,
                record[start : start + _WINDOW] if inside else "",
            )
        return self._window[2][offset : offset + 1]


def _open(name: str, stack: contextlib.ExitStack) -> Any:
    import pyfaidx

    start = files.first_bytes(name, 1024)
    if not start.removeprefix(b"\xef\xbb\xbf").lstrip().startswith(b">"):
        raise ValueError(
            f"{name} is not a FASTA file: it does not start with '>'. Give plain or "
            "gzipped FASTA."
        )
    folder = stack.enter_context(tempfile.TemporaryDirectory())
    plain, index = name, name + ".fai"
    with open(name, "rb") as file:
        is_gzip = file.peek(2).startswith(files.GZIP_MAGIC)
        if is_gzip or not start.startswith(b">"):
            plain = os.path.join(folder, "sequence.fa")
            source: Any = gzip.GzipFile(fileobj=file) if is_gzip else file
            try:
                with open(plain, "wb") as copy:
                    source.read(start.index(b">"))
                    shutil.copyfileobj(source, copy)
            except files.GZIP_ERRORS as error:
                raise files.damaged_gzip(name, error) from None
    if plain != name or not files.is_current_index(index, name):
        index = os.path.join(folder, "sequence.fai")
    try:
        fasta = pyfaidx.Fasta(
            plain, indexname=index, as_raw=True, sequence_always_upper=True
        )
    except (pyfaidx.FastaIndexingError, ValueError) as error:
        raise ValueError(
            f"{name} cannot be indexed as FASTA ({' '.join(str(error).split())}). Give "
            "each contig its own name and lines of equal length, and remove any old "
            ".fai."
        ) from None
    return stack.enter_context(fasta)


def base_counts(
    fasta: Paths,
    *,
    weights: Mapping[str, float] | None = None,
    exclude_cpg: bool = True,
    progress: bool | None = None,
) -> np.ndarray:
    """Count A, C, G and T in a genome, for :func:`estimate_mutation_model`.

    :param fasta: The path of a FASTA file, or a list of them.
    :param weights: A weight by contig, 1 if not listed. The paper used
        ``{"X": 0.75, "Y": 0}``.
    :param exclude_cpg: Leave out both bases of every CpG.
    :param progress: Show a progress bar. By default, on a terminal only.
    :return: Four weighted counts, in that order.
    """
    totals = np.zeros(4)
    with Fasta(fasta) as genome:
        weight_of = {}
        for contig, weight in (weights or {}).items():
            if str(contig) not in genome:
                raise genome.lacks(contig)
            weight_of[contig_key(str(contig))] = checks.number_in("A weight", weight, 0)
        length = sum(map(len, genome.records.values()))
        with progress_bar(progress, "Counting bases", length, "bases") as bar:
            for key, record in genome.records.items():
                last = ""
                for start in range(0, len(record), _BLOCK):
                    text = record[start : start + _BLOCK]
                    counts = np.array([text.count(base) for base in BASES])
                    counts[1:3] -= exclude_cpg * (last + text).count("CG")
                    totals += weight_of.get(key, 1) * counts
                    last = text[-1:]
                    bar.update(len(text))
    return totals
