"""The columns of a table of sites, and how one is written."""

import contextlib
import csv
import gzip
import io
from typing import BinaryIO, Protocol

import numpy as np

FORMAT_VERSION = 1
COUNT_COLUMNS = ("count_a", "count_b", "count_c")
ALLELE_COLUMNS = ("allele_a", "allele_b", "allele_c")
TEXT_MARK = "'"
_SITES_PER_BLOCK = 2**14  # turned into text at once
# The starts of a spreadsheet's formula, of a comment, and of marked text.
_UNSAFE_STARTS = ("=", "+", "-", "@", "#", TEXT_MARK)


class SiteFields(Protocol):
    """The fields of ``Sites`` that a table holds."""

    @property
    def counts(self) -> np.ndarray: ...
    @property
    def alleles(self) -> np.ndarray | None: ...
    @property
    def populations(self) -> tuple[str, ...] | None: ...
    @property
    def contig(self) -> np.ndarray | None: ...
    @property
    def position(self) -> np.ndarray | None: ...
    @property
    def polarised(self) -> bool: ...


def protect(text: str) -> str:
    """Mark text that a spreadsheet would run as a formula, or a reader would alter.

    :param text: A name.
    :return: The field to write, between marks if it needs them.
    """
    if not text or text.startswith(_UNSAFE_STARTS) or text != text.strip():
        return TEXT_MARK + text + TEXT_MARK
    return text


def unprotect(text: str) -> str:
    """Undo :func:`protect`.

    :param text: A field of a table.
    :return: The name that it holds.
    """
    marked = len(text) > 1 and text[0] == text[-1] == TEXT_MARK
    return text[1:-1] if marked else text


def write_table(sites: SiteFields, file: BinaryIO, file_name: str = "") -> None:
    """Write sites as a table in UTF-8, with a row for each site and population.

    :param sites: The sites.
    :param file: Where to write. It is left open.
    :param file_name: Its ending chooses the form: commas for ``.csv`` and otherwise
        tabs, compressed if ``.gz`` follows.
    """
    is_gzip = file_name.lower().endswith(".gz")
    is_csv = file_name.lower().removesuffix(".gz").endswith(".csv")
    separator = "," if is_csv else "\t"
    packer = gzip.GzipFile("", "wb", fileobj=file) if is_gzip else None
    with contextlib.nullcontext(file) if packer is None else packer as output:
        # With no sites, there is still a header to write.
        for start in range(0, max(len(sites.counts), 1), _SITES_PER_BLOCK):
            columns = _columns(sites, slice(start, start + _SITES_PER_BLOCK))
            text = io.StringIO()
            writer = csv.writer(text, delimiter=separator, lineterminator="\n")
            if start == 0:
                writer.writerow(columns)
            writer.writerows(zip(*columns.values(), strict=True))
            output.write(text.getvalue().encode())


def table_bytes(sites: SiteFields) -> bytes:
    """Write sites as a table with tabs, in memory.

    :param sites: The sites.
    :return: What :func:`write_table` writes.
    """
    file = io.BytesIO()
    write_table(sites, file)
    return file.getvalue()


def _columns(sites: SiteFields, block: slice) -> dict[str, list[str] | list[int]]:
    counts = sites.counts[block]
    num_sites, num_populations, _ = counts.shape
    by_site: dict[str, np.ndarray | list[str]] = {}
    if num_populations > 1:
        by_site["site"] = block.start + np.arange(num_sites)
    if sites.contig is not None:
        by_site["contig"] = [protect(name) for name in sites.contig[block]]
    if sites.position is not None:
        by_site["position"] = sites.position[block]
    if sites.alleles is not None:
        for name, alleles in zip(ALLELE_COLUMNS, sites.alleles[block].T, strict=True):
            # Unmarked bases are read in either letter case.
            by_site[name] = [
                f"'{allele}'" if allele in ("a", "c", "g", "t") else protect(allele)
                for allele in alleles
            ]
    columns = {
        name: np.repeat(values, num_populations).tolist()
        for name, values in by_site.items()
    }
    if sites.populations is not None:
        columns["population"] = [protect(name) for name in sites.populations] * num_sites
    columns.update(zip(COUNT_COLUMNS, counts.reshape(-1, 3).T.tolist(), strict=True))
    num_rows = num_sites * num_populations
    if not sites.polarised:
        columns["polarised"] = ["false"] * num_rows
    columns["format_version"] = [FORMAT_VERSION] * num_rows
    return columns
