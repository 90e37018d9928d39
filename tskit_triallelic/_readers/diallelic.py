"""Diallelic sites: their spectrum, and the changes from which P is estimated."""

import collections
import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import tskit

from .._core.projection import subsample_chances
from .._core.site_alleles import site_alleles
from .._core.sites import Sites
from .._core.tree_input import SampleSets
from .._support import checks
from .._support.feedback import Report, skipped_rows, warn
from .trees import usable_rows
from .vcf.scan import VcfScan

Block = tuple[str, int]  # a contig, and the block's number along it
_SHARE_OF_SITES_KEPT = 0.9


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class DiallelicCounts(Report):
    """The diallelic sites of a data set, with its populations pooled."""

    #: Sites by derived count, of length n + 1. By minor count if ``folded``.
    spectrum: np.ndarray
    #: Sites by ancestral (row) and derived base, in the order A, C, G, T.
    changes: np.ndarray
    #: Sites with two alleles, or the number expected in ``sample_size`` if it was given.
    num_sites: float
    folded: bool
    skipped: dict[str, int]
    block_size: float | None
    #: The spectrum of each block, by contig and number, if ``block_size`` was given.
    blocks: dict[Block, np.ndarray]

    def _title(self) -> str:
        return "Diallelic sites" + (", folded" if self.folded else "")

    def _rows(self) -> list[tuple[str, str]]:
        return [
            ("Sites", f"{self.num_sites:,.0f}"),
            ("Genomes", f"{len(self.spectrum) - 1:,}"),
            *skipped_rows(self.skipped),
        ]


def diallelic_counts(
    data: Any,
    *,
    sample_size: int | None = None,
    block_size: float | None = None,
    **reader_options: Any,
) -> DiallelicCounts:
    """Count the sites at which the samples carry exactly two alleles.

    :param data: A tree sequence, or what :func:`read_vcf` takes as its path.
    :param sample_size: Genomes to project the spectrum down to. By default, the most
        that nine sites in ten have. Sites with fewer are left out of the spectrum.
    :param block_size: Also keep a spectrum for each block of this length, for the
        block bootstrap of :func:`fit_demography`.
    :param reader_options: Those of :func:`read_vcf` or :func:`triallelic_sites`.
    """
    histogram = Histogram(sample_size, block_size)
    if isinstance(data, tskit.TreeSequence):
        return _of_trees(histogram, data, **reader_options)
    return scan_vcf(histogram, data, VcfScan(**reader_options), wanted=(2,))[0]


class Histogram:
    """Sites by block, sample size and derived count, so that memory stays bounded."""

    def __init__(self, sample_size: int | None, block_size: float | None) -> None:
        if sample_size is not None:
            sample_size = checks.whole_number("sample_size", sample_size, 2)
        if block_size is not None:
            block_size = checks.positive("block_size", block_size)
        self._sample_size, self._block_size = sample_size, block_size
        self._sites = collections.Counter[tuple[Block, int, int]]()
        self.changes = np.zeros((4, 4), np.int64)

    def add(self, contig: str, position: float, n: int, derived: int) -> None:
        block = (
            (contig, int(position // self._block_size)) if self._block_size else ("", 0)
        )
        self._sites[block, n, derived] += 1

    def add_many(
        self, positions: np.ndarray, n: np.ndarray, derived: np.ndarray
    ) -> None:
        blocks = (positions // (self._block_size or np.inf)).astype(np.int64)
        shape = [int(column.max(initial=0)) + 1 for column in (blocks, n, derived)]
        flat = np.ravel_multi_index((blocks, n, derived), shape)
        distinct, repeats = np.unique(flat, return_counts=True)
        rows = np.column_stack([*np.unravel_index(distinct, shape), repeats])
        for block, size, copies, count in rows.tolist():
            self._sites[("", block), size, copies] += count

    def counts(self, polarised: bool, skipped: Mapping[str, int]) -> DiallelicCounts:
        size = self._sample_size or self._default_size()
        blocks: dict[Block, np.ndarray] = collections.defaultdict(
            lambda: np.zeros(size + 1)
        )
        too_small = 0
        for (block, n, derived), count in self._sites.items():
            if n == size:
                blocks[block][derived] += count
            elif n > size:
                copies, _, chances = subsample_chances(n, derived, 0, size)
                blocks[block][copies] += count * chances
            else:
                too_small += count
        if too_small and too_small == self._sites.total():
            raise ValueError(
                f"No diallelic site has {size:,} genomes. Lower sample_size."
            )
        if too_small and self._sample_size is None:
            warn(
                "Sample sizes differ, so the diallelic spectrum is projected to "
                f"{size:,} genomes, without the {too_small:,} sites that have fewer."
            )
        for block, spectrum in blocks.items():
            spectrum[[0, -1]] = 0
            blocks[block] = spectrum if polarised else fold(spectrum)
        spectrum = sum(blocks.values(), np.zeros(size + 1))
        skipped = {**skipped, "fewer genomes than sample_size": too_small}
        return DiallelicCounts(
            spectrum,
            self.changes * polarised,
            float(spectrum.sum()) if self._sample_size else self._sites.total(),
            not polarised,
            {why: count for why, count in skipped.items() if count},
            self._block_size,
            dict(blocks) if self._block_size else {},
        )

    def _default_size(self) -> int:
        if not self._sites:
            return 2
        sizes, weights = [n for _, n, _ in self._sites], list(self._sites.values())
        share = 1 - _SHARE_OF_SITES_KEPT
        return int(np.quantile(sizes, share, weights=weights, method="inverted_cdf"))


def fold(spectrum: np.ndarray) -> np.ndarray:
    """Move each entry of the last axis to its minor count."""
    counts = np.arange(spectrum.shape[-1])
    return (spectrum + spectrum[..., ::-1]) * (1 + np.sign(counts[::-1] - counts)) / 2


def scan_vcf(
    histogram: Histogram, path: Any, scan: VcfScan, wanted: tuple[int, ...]
) -> tuple[DiallelicCounts, Sites]:
    """Take both kinds of site from one pass, and so with equal samples and filters."""
    triallelic = []
    for site in scan.sites(path, wanted):
        if len(site.bases) == 3:
            triallelic.append(site)
        else:
            ancestral, derived = site.counts.sum(axis=0).tolist()
            histogram.add(site.contig, site.position, ancestral + derived, derived)
            histogram.changes[site.bases[0], site.bases[1]] += 1
    return histogram.counts(scan.polarised, scan.skipped[2]), scan.as_sites(triallelic)


def _of_trees(
    histogram: Histogram,
    ts: Any,
    sample_sets: Any = None,
    polarised: bool = True,
    isolated_as_missing: bool = True,
) -> DiallelicCounts:
    sets = SampleSets(ts, sample_sets)
    found = site_alleles(
        ts, sets, min_mutations=1, isolated_as_missing=isolated_as_missing
    )
    rows, skipped = usable_rows(found, 2, polarised)
    a, b, _ = found.counts[rows].sum(axis=1).T
    histogram.add_many(ts.sites_position[found.site[rows]], a + b, b)
    ancestral, derived = found.base_indexes(ts, rows, 2).T
    are_bases = (ancestral >= 0) & (derived >= 0)
    np.add.at(histogram.changes, (ancestral[are_bases], derived[are_bases]), 1)
    return histogram.counts(polarised, skipped)
