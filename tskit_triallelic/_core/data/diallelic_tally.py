"""What is kept of the diallelic sites, in a size that does not grow with their number.

The totals are exact. By position, sites are kept in bins along each contig and in
classes of frequency, which is enough to say how much blocks of any length vary.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._support.row_counts import RowCounts
from ..count_classes import CountClasses

# Saved files hold these classes of the minor count, so they must not change.
EXACT_CLASSES = 16
_OF_MINOR_COUNTS = CountClasses(EXACT_CLASSES, growth=2**0.25)
_MINOR_CLASSES = 128  # enough for 2**31 genomes
NUM_CLASSES = 2 * _MINOR_CLASSES  # the second half is for derived alleles that are major
# Bins widen until no more than this many are occupied, beside one for each contig.
_MAX_BINS = 4096


def frequency_class(n: np.ndarray, derived: np.ndarray) -> np.ndarray:
    minor = np.minimum(derived, n - derived)
    return 1 + _OF_MINOR_COUNTS.of(minor) + _MINOR_CLASSES * (derived > minor)


def bin_width(level: int) -> float:
    """1, 5, 10, 50 and so on: each divides the next, and most round block sizes."""
    return (1, 5)[level % 2] * 10.0 ** (level // 2)


def _num_bins(contig: np.ndarray, place: np.ndarray) -> int:
    """The bins of sorted sites, beyond the first of each contig."""
    return int(np.count_nonzero((place[1:] > place[:-1]) & (contig[1:] == contig[:-1])))


class DiallelicTally:
    """Tallies of parts of a file add up to the same, however the file was split."""

    def __init__(self, level: int = 0, block_size: float | None = None) -> None:
        #: Sites by sample size and derived count.
        self.totals = RowCounts(2)
        #: Sites by class, first base and second base.
        self.changes = np.zeros((NUM_CLASSES, 4, 4), np.int64)
        self.contigs: dict[str, int] = {}
        #: With ``block_size``, sites by contig, block, sample size and derived count.
        self.blocks = RowCounts(4)
        self.block_size = block_size
        self._bins = RowCounts(3)
        self._level = level
        self._num_unchecked = 0

    @classmethod
    def for_length(
        cls, length: float | None, block_size: float | None
    ) -> "DiallelicTally":
        """A tally whose bins start narrow enough for a continuous genome, if given."""
        if length is None:
            return cls(0, block_size)
        decades = math.floor(math.log10(length / _MAX_BINS))
        return cls(2 * min(decades, 0), block_size)

    def add(
        self,
        names: Sequence[str],
        contigs: np.ndarray,
        positions: np.ndarray,
        counts: np.ndarray,
        bases: np.ndarray,
        repeats: np.ndarray | None = None,
    ) -> None:
        """``contigs`` indexes ``names``. ``counts`` and ``bases`` are [site, allele].

        Each contig's sites are in order. A base of -1 is not one. With ``repeats``,
        each row stands for that many sites.
        """
        if len(positions) == 0:
            return
        numbers = np.zeros(len(names), np.int64)
        for used in np.flatnonzero(np.bincount(contigs)).tolist():
            numbers[used] = self.contigs.setdefault(names[used], len(self.contigs))
        index = numbers[contigs]
        derived = counts[:, 1].astype(np.int64)
        n = counts[:, 0] + derived
        classes = frequency_class(n, derived)
        self.totals.add(n, derived, counts=repeats)
        first, second = bases.T
        are_bases = (first >= 0) & (second >= 0)
        cells = (16 * classes + 4 * first + second)[are_bases]
        weights = None if repeats is None else repeats[are_bases]
        changes = np.bincount(cells, weights, self.changes.size)
        self.changes += changes.astype(np.int64).reshape(-1, 4, 4)
        places = np.floor(positions / bin_width(self._level))
        while _num_bins(index, places) > _MAX_BINS:  # sooner is quicker than later
            self._widen()
            places = np.floor(positions / bin_width(self._level))
        self._bins.add(index, places, classes, counts=repeats)
        if self.block_size is not None:
            self.blocks.add(
                index, positions // self.block_size, n, derived, counts=repeats
            )
        self._num_unchecked += len(positions)
        if self._num_unchecked > 16 * _MAX_BINS:
            self._widen_as_needed()

    def merge(self, other: "DiallelicTally") -> None:
        renamed = [self.contigs.setdefault(c, len(self.contigs)) for c in other.contigs]
        indexes = np.array(renamed, np.int64)
        *columns, counts = other.totals.table()
        self.totals.add(*columns, counts=counts)
        self.changes += other.changes
        contig, *columns, counts = other.blocks.table()
        self.blocks.add(indexes[contig], *columns, counts=counts)
        width, (contig, place, classes, counts) = other.bins()
        while self._level < other._level:
            self._widen()
        factor = round(bin_width(self._level) / width)
        self._bins.add(indexes[contig], place // factor, classes, counts=counts)

    def bins(self) -> tuple[float, np.ndarray]:
        """The bins' width, and the sites by contig, bin and class."""
        self._widen_as_needed()
        return bin_width(self._level), self._bins.table()

    def _widen_as_needed(self) -> None:
        self._num_unchecked = 0
        while _num_bins(*self._bins.table()[:2]) > _MAX_BINS:
            self._widen()

    def _widen(self) -> None:
        factor = round(bin_width(self._level + 1) / bin_width(self._level))
        contig, place, classes, counts = self._bins.table()
        self._bins = RowCounts(3)
        self._bins.add(contig, place // factor, classes, counts=counts)
        self._level += 1

    def to_saved(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """A header for JSON, and arrays."""
        arrays = {
            "diallelic_bins": self.bins()[1],
            "diallelic_totals": self.totals.table(),
            "diallelic_changes": self.changes,
        }
        return {"level": self._level, "contigs": list(self.contigs)}, arrays

    @classmethod
    def from_saved(
        cls, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
    ) -> "DiallelicTally":
        tally = cls(int(header["level"]))
        tally.contigs = {name: index for index, name in enumerate(header["contigs"])}
        tally.changes += arrays["diallelic_changes"]
        n, derived, totals = arrays["diallelic_totals"]
        contig, place, classes, counts = arrays["diallelic_bins"]
        is_valid = (
            ((derived > 0) & (derived < n) & (totals > 0)).all()
            and (contig < len(tally.contigs)).all()
            and (classes < NUM_CLASSES).all()
            and totals.sum() == counts.sum()
        )
        if not is_valid:
            raise ValueError("the diallelic counts contradict each other")
        tally.totals.add(n, derived, counts=totals)
        tally._bins.add(contig, place, classes, counts=counts)
        return tally
