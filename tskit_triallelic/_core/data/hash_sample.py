"""A uniform sample of bounded size: the rows whose places have the smallest hashes.

It is the same however the rows were split up, so workers need not talk to each other.
"""

import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._support.columns import end_to_end, taken
from ..._support.jit import inner_kernel

_SPARE_ROOM = 1.25  # pruning copies the sample, so it waits for a share of new rows
_MAX_PARTS = 256  # many small arrays would split the heap between a reader's buffers
_TREES_AS_VCF = "1"  # the contig that tskit writes by default


class Rows(NamedTuple):
    """Sites, or pairs of them. A site has 0 for the last three."""

    key: np.ndarray
    contig_index: np.ndarray
    position: np.ndarray
    counts: np.ndarray  # [row, population, allele]
    band: np.ndarray
    distance: np.ndarray
    relation: np.ndarray

    @classmethod
    def empty(cls, size: int, num_populations: int, num_alleles: int) -> "Rows":
        """Room to be filled."""
        return cls(
            np.empty(size, np.uint64),
            np.empty(size, np.int32),
            np.empty(size, np.float64),
            np.empty((size, num_populations, num_alleles), np.int32),
            *np.zeros((3, size), np.int8),
        )


def row_bytes(num_populations: int, num_alleles: int) -> int:
    return sum(column.nbytes for column in Rows.empty(1, num_populations, num_alleles))


@inner_kernel
def scrambled(bits: Any) -> Any:
    """The last step of SplitMix64, for one unsigned number or an array of them."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def site_keys(
    contigs: Sequence[str], contig_index: np.ndarray, position: np.ndarray
) -> np.ndarray:
    names = ((name or _TREES_AS_VCF).encode(errors="replace") for name in contigs)
    seeds = scrambled(np.fromiter(map(zlib.crc32, names), np.uint64, len(contigs)))
    return scrambled(seeds[contig_index] + position.astype(np.float64).view(np.uint64))


class HashSample:
    """Keeps ``limits[band]`` rows of each band."""

    def __init__(
        self, limits: Sequence[int], num_populations: int, num_alleles: int
    ) -> None:
        self._limits = limits
        self._shape = num_populations, num_alleles
        #: For each band, the largest key that can still be kept.
        self.thresholds = np.full(len(limits), np.iinfo(np.uint64).max)
        self._contigs: dict[str, int] = {}
        self._parts = [Rows.empty(0, *self._shape)]
        self._num_rows = 0

    def fresh(self) -> "HashSample":
        """An empty sample to merge later, which refuses what this one would."""
        sample = HashSample(self._limits, *self._shape)
        sample.thresholds = self.thresholds.copy()
        return sample

    def numbered(self, contigs: Sequence[str], index: np.ndarray) -> np.ndarray:
        """This sample's numbers for ``contigs[index]``, given in order of first use."""
        numbers = np.zeros(len(contigs), np.int32)
        for used in np.flatnonzero(np.bincount(index)).tolist():
            numbers[used] = self._contigs.setdefault(contigs[used], len(self._contigs))
        return numbers[index]

    def add(self, rows: Rows) -> None:
        """Their contigs have this sample's numbers."""
        self._parts.append(rows)
        self._num_rows += len(rows.key)
        is_full = self._num_rows > _SPARE_ROOM * sum(self._limits)
        if is_full or len(self._parts) > _MAX_PARTS:
            self._prune()
            self._parts = [end_to_end(self._parts)]

    def renumbering(self, other: "HashSample") -> np.ndarray:
        """This sample's number for each of the other's contigs."""
        return self.numbered(list(other._contigs), np.arange(len(other._contigs)))

    def merge(self, other: "HashSample") -> None:
        numbers = self.renumbering(other)
        np.minimum(self.thresholds, other.thresholds, out=self.thresholds)
        for part in other._parts:
            part = self._wanted(part)
            self.add(part._replace(contig_index=numbers[part.contig_index]))

    def finish(self) -> tuple[tuple[str, ...], Rows]:
        """Hand over the contigs that have rows, and the rows in order along them.

        Rows at one place stay in the order in which they came.
        """
        self._prune()
        rows = end_to_end(self._parts)
        self._parts = []
        rows = taken(rows, np.lexsort((rows.position, rows.contig_index)))
        is_used = np.bincount(rows.contig_index, minlength=len(self._contigs)) > 0
        contigs = tuple(name for name, i in self._contigs.items() if is_used[i])
        numbers = np.cumsum(is_used, dtype=np.int32) - 1
        whole = rows.position.astype(np.int64)
        position = whole if (whole == rows.position).all() else rows.position
        index = numbers[rows.contig_index]
        return contigs, rows._replace(contig_index=index, position=position)

    def _prune(self) -> None:
        keys = np.concatenate([part.key for part in self._parts])
        bands = np.concatenate([part.band for part in self._parts])
        for band, limit in enumerate(self._limits):
            is_in_band = bands == band
            if np.count_nonzero(is_in_band) > limit:
                last = np.partition(keys.compress(is_in_band), limit - 1)[limit - 1]
                self.thresholds[band] = min(last, self.thresholds[band])
        for index, part in enumerate(self._parts):  # one by one, to hold few copies
            self._parts[index] = self._wanted(part)
        self._num_rows = sum(len(part.key) for part in self._parts)

    def _wanted(self, rows: Rows) -> Rows:
        is_wanted = rows.key <= self.thresholds.take(rows.band)
        return rows if is_wanted.all() else taken(rows, np.flatnonzero(is_wanted))
