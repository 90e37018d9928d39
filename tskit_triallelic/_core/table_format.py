"""The columns of a table of sites, and how one is written."""

import csv
import gzip
import io
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from .sites import Sites

FORMAT_VERSION = 1
COUNT_COLUMNS = ("count_a", "count_b", "count_c")
ALLELE_COLUMNS = ("allele_a", "allele_b", "allele_c")
TEXT_MARK = "'"
# The starts of a spreadsheet's formula, of a comment, and of marked text.
_UNSAFE_STARTS = ("=", "+", "-", "@", "#", TEXT_MARK)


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


def table_bytes(sites: "Sites", file_name: str = "") -> bytes:
    """Write sites as a table, with a row for each site and population.

    :param sites: The sites.
    :param file_name: Its ending chooses the form: commas for ``.csv`` and otherwise
        tabs, compressed if ``.gz`` follows.
    :return: The file's content, in UTF-8.
    """
    num_sites, num_populations, _ = sites.counts.shape
    by_site: dict[str, np.ndarray | list[str]] = {}
    if num_populations > 1:
        by_site["site"] = np.arange(num_sites)
    if sites.contig is not None:
        by_site["contig"] = [protect(name) for name in sites.contig]
    if sites.position is not None:
        by_site["position"] = sites.position
    if sites.alleles is not None:
        for name, alleles in zip(ALLELE_COLUMNS, sites.alleles.T, strict=True):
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
    columns.update(
        zip(COUNT_COLUMNS, sites.counts.reshape(-1, 3).T.tolist(), strict=True)
    )
    num_rows = num_sites * num_populations
    if not sites.polarised:
        columns["polarised"] = ["false"] * num_rows
    columns["format_version"] = [FORMAT_VERSION] * num_rows

    is_csv = file_name.lower().removesuffix(".gz").endswith(".csv")
    text = io.StringIO()
    writer = csv.writer(text, delimiter="," if is_csv else "\t", lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*columns.values(), strict=True))
    content = text.getvalue().encode()
    return gzip.compress(content) if file_name.lower().endswith(".gz") else content
