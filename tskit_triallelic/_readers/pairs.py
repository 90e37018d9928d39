"""Sampling pairs of neighbouring diallelic sites, wherever batches and parts end."""

from typing import NamedTuple

import numpy as np

from .._core.data.hash_sample import HashSample, Rows, row_bytes, site_keys
from .._core.data.neighbours import REACH, Neighbours
from .._support.columns import end_to_end, rows_of
from .batch import Batch, Panel
from .overlay import (
    NOT_DECODED,
    Stretch,
    count_minor_alleles,
    mark_paired,
    overlay_pairs,
)

_MAX_PAIRS = (2**14, 2**15, 2**17, 2**17)  # in each band
_MAX_BYTES = 25_000_000  # of pairs. Pruning and sorting need about twice as much again.
_FAR_SHARE = 0.76  # of those bytes: enough to fill the last band with ten populations
_SITES_AT_ONCE = 2**14
_BYTES_AT_ONCE = 2**22
_NO_PANEL = Panel((), (0,))
_IN_BASE_ORDER = np.zeros((0, 0), np.int64)


def band_limits(num_populations: int) -> list[int]:
    """The most pairs to keep in each band. The last is the last to shrink."""
    room = _MAX_BYTES / row_bytes(num_populations, 3)
    *near, far = _MAX_PAIRS
    far = min(far, int(_FAR_SHARE * room))
    scale = min(1, (room - far) / sum(near))
    return [max(1, int(limit * scale)) for limit in near] + [max(1, far)]


class _Sites(NamedTuple):
    """A stretch, with the dosages that it refers to."""

    stretch: Stretch
    dosages: np.ndarray
    panel: Panel

    @property
    def size(self) -> int:
        return len(self.stretch.key)

    def part(self, rows: slice) -> "_Sites":
        """A copy, which lets the rest be freed."""
        stretch = Stretch(*(column.copy() for column in rows_of(self.stretch, rows)))
        is_decoded = stretch.dosage_row != NOT_DECODED
        dosages = self.dosages[stretch.dosage_row[is_decoded]]
        stretch.dosage_row[is_decoded] = np.arange(len(dosages))
        return _Sites(stretch, dosages, self.panel)

    def followed_by(self, later: "_Sites") -> "_Sites":
        rows = later.stretch.dosage_row
        rows = np.where(rows == NOT_DECODED, rows, rows + len(self.dosages))
        stretch = end_to_end([self.stretch, later.stretch._replace(dosage_row=rows)])
        return _Sites(stretch, np.concatenate([self.dosages, later.dosages]), self.panel)

    def renumbered(self, numbers: np.ndarray) -> "_Sites":
        contig = numbers[self.stretch.contig]
        return self._replace(stretch=self.stretch._replace(contig=contig))


def _head(stretch: Stretch) -> slice:
    """The sites that an earlier one could reach."""
    return slice(_num_in_reach(stretch.contig, stretch.position))


def _tail(stretch: Stretch) -> slice:
    """The sites that a later one could reach."""
    return slice(-_num_in_reach(stretch.contig[::-1], stretch.position[::-1]), None)


def _num_in_reach(contig: np.ndarray, position: np.ndarray) -> int:
    is_beyond = (contig != contig[0]) | (np.abs(position - position[0]) > REACH)
    return int(is_beyond.argmax()) or len(contig)


class _Ends(NamedTuple):
    """All that a run of sites must keep, to be paired with the runs beside it."""

    head: _Sites
    tail: _Sites
    num_sites: int

    def followed_by(self, later: "_Ends") -> "_Ends":
        head, tail = self.head, later.tail
        if self.tail.panel == later.head.panel:
            if head.size == self.num_sites:
                head = head.followed_by(later.head)
                head = head.part(_head(head.stretch))
            if tail.size == later.num_sites:
                tail = self.tail.followed_by(tail)
                tail = tail.part(_tail(tail.stretch))
        return _Ends(head, tail, self.num_sites + later.num_sites)


class PairSampler:
    """Batches and parts are given in the order of the source."""

    def __init__(self, num_populations: int) -> None:
        self._num_populations = num_populations
        self._sample = HashSample(band_limits(num_populations), num_populations, 3)
        self._ends: _Ends | None = None

    def inherit_thresholds(self, other: "PairSampler") -> None:
        """Refuse what ``other``, which this will be merged into, would refuse."""
        self._sample = other._sample.fresh()

    def add(self, batch: Batch) -> None:
        rows = np.flatnonzero(batch.is_usable & (batch.num_carried == 2))
        panel = _NO_PANEL if batch.genotypes is None else batch.genotypes.panel
        site_bytes = 2 * panel.bounds[-1] + 2 * row_bytes(self._num_populations, 3)
        step = max(1, min(_SITES_AT_ONCE, _BYTES_AT_ONCE // site_bytes))
        for start in range(0, len(rows), step):
            sites = self._decoded(batch, rows[start : start + step])
            head, tail = (sites.part(end(sites.stretch)) for end in (_head, _tail))
            self._join(_Ends(head, tail, sites.size))
            self._overlay(sites, sites.size, 0)

    def merge(self, later: "PairSampler") -> None:
        if later._ends is None:
            return
        numbers = self._sample.renumbering(later._sample)
        head, tail, num_sites = later._ends
        self._join(_Ends(head.renumbered(numbers), tail.renumbered(numbers), num_sites))
        self._sample.merge(later._sample)

    def finish(self, ploidy: int) -> Neighbours:
        contigs, rows = self._sample.finish()
        return Neighbours(
            contigs,
            rows.contig_index,
            rows.position,
            rows.distance.astype(np.int32),
            rows.counts,
            rows.relation,
            ploidy,
        )

    def _decoded(self, batch: Batch, rows: np.ndarray) -> _Sites:
        """The sites, with dosages for those that may be in a pair that is kept."""
        contig, position = batch.contig[rows], batch.position[rows].astype(np.float64)
        shape = len(rows), self._num_populations
        stretch = Stretch(
            self._sample.numbered(batch.contigs, contig),
            position,
            site_keys(batch.contigs, contig, position),
            np.empty(shape, np.int64),
            np.empty(shape, np.int64),
            np.full(len(rows), NOT_DECODED),
        )
        minor = np.empty(len(rows), np.int64)
        bases = _IN_BASE_ORDER if batch.bases is None else batch.bases
        count_minor_alleles(batch.counts, rows, bases, stretch, minor)
        if batch.genotypes is None:
            return _Sites(stretch, np.zeros((0, 2, 0), np.uint8), _NO_PANEL)
        is_needed = np.zeros(len(rows), bool)
        is_needed[_head(stretch)] = is_needed[_tail(stretch)] = True
        mark_paired(stretch, self._sample.thresholds, is_needed)
        needed = np.flatnonzero(is_needed & batch.genotypes.has_calls[rows])
        stretch.dosage_row[needed] = np.arange(len(needed))
        dosages = batch.genotypes.dosages(rows[needed], minor[needed])
        return _Sites(stretch, dosages, batch.genotypes.panel)

    def _join(self, later: _Ends) -> None:
        """Make the pairs across the border. Files with other samples have none."""
        if self._ends is None:
            self._ends = later
            return
        tail = self._ends.tail
        if tail.panel == later.head.panel:
            self._overlay(tail.followed_by(later.head), tail.size, tail.size)
        self._ends = self._ends.followed_by(later)

    def _overlay(self, sites: _Sites, stop: int, earliest_second: int) -> None:
        bounds = np.array(sites.panel.bounds)
        start = 0
        while start < stop:
            room = Rows.empty(3 * sites.size, self._num_populations, 3)
            start, size = overlay_pairs(
                sites.stretch,
                sites.dosages,
                bounds,
                self._sample.thresholds,
                start,
                stop,
                earliest_second,
                room,
            )
            if size:
                self._sample.add(Rows(*(column[:size].copy() for column in room)))
