"""A sample of the diallelic sites that keeps their populations apart."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..._support.archive import Arrays, Header
from ..._support.feedback import Report
from .hash_sample import HashSample, Rows, row_bytes, site_keys

_MAX_SITES = 2**19
_MAX_BYTES = 25_000_000
_COLUMNS = ("contig_index", "position", "counts")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ByPopulation(Report):
    """A uniform sample of the diallelic sites, sorted by contig and position."""

    #: The contigs' names. A tree sequence's is empty.
    contigs: tuple[str, ...]
    #: Each site's place in ``contigs``.
    contig_index: np.ndarray
    position: np.ndarray
    #: Shape ``(num_sites, num_populations, 2)``. The ancestor is first, if it is known.
    counts: np.ndarray
    #: The share of the diallelic sites that are here.
    share: float

    @property
    def contig(self) -> np.ndarray:
        """The name of each site's contig."""
        return np.array(self.contigs, str)[self.contig_index]

    def __len__(self) -> int:
        return len(self.position)

    def __getitem__(self, selection: np.ndarray | slice) -> "ByPopulation":
        columns = {name: getattr(self, name)[selection] for name in _COLUMNS}
        return dataclasses.replace(self, **columns)

    def with_counts(self, counts: np.ndarray) -> "ByPopulation":
        """The sites in fewer genomes, without those that lose an allele."""
        is_whole = np.count_nonzero(counts.sum(axis=1), axis=1) == 2
        return dataclasses.replace(self, counts=counts)[is_whole]

    def to_saved(self) -> tuple[Header, dict[str, np.ndarray]]:
        arrays = {f"by_population_{name}": getattr(self, name) for name in _COLUMNS}
        return {"contigs": self.contigs, "share": self.share}, arrays

    @classmethod
    def from_saved(
        cls, header: Header, arrays: Arrays, num_populations: int
    ) -> "ByPopulation":
        columns = {name: arrays[f"by_population_{name}"] for name in _COLUMNS}
        sites = cls(tuple(header["contigs"]), **columns, share=float(header["share"]))
        is_valid = (
            all(len(column) == len(sites) for column in columns.values())
            and sites.counts.shape[1:] == (num_populations, 2)
            and (sites.counts >= 0).all()
            and (sites.contig_index < len(sites.contigs)).all()
        )
        if not is_valid:
            raise ValueError("the diallelic sites by population contradict each other")
        return sites

    def _title(self) -> str:
        return "Diallelic sites by population"

    def _rows(self) -> list[tuple[str, str]]:
        return [("Sites", f"{len(self):,}"), ("Share of all", f"{self.share:.1%}")]


class SiteSampler:
    """Makes a ``ByPopulation`` from sites that come in any order."""

    def __init__(self, num_populations: int) -> None:
        limit = min(_MAX_SITES, _MAX_BYTES // row_bytes(num_populations, 2))
        self._sample = HashSample([limit], num_populations, 2)
        self._num_sites = 0

    def inherit_threshold(self, other: "SiteSampler") -> None:
        """Refuse what ``other``, which this will be merged into, would refuse."""
        self._sample = other._sample.fresh()

    def add(
        self,
        contigs: Sequence[str],
        contig_index: np.ndarray,
        position: np.ndarray,
        counts: np.ndarray,
    ) -> None:
        self._num_sites += len(position)
        keys = site_keys(contigs, contig_index, position)
        numbers = self._sample.numbered(contigs, contig_index)
        rows = np.flatnonzero(keys <= self._sample.thresholds[0])
        self._sample.add(
            Rows(
                keys[rows],
                numbers[rows],
                position[rows].astype(np.float64),
                counts[rows].astype(np.int32),
                *np.zeros((3, len(rows)), np.int8),
            )
        )

    def add_sample(self, sites: ByPopulation) -> None:
        """Add sites that were thinned already. All others are then thinned as much."""
        self.add(sites.contigs, sites.contig_index, sites.position, sites.counts)
        if sites.share < 1 and len(sites):
            self._num_sites += round(len(sites) / sites.share) - len(sites)
            last = site_keys(sites.contigs, sites.contig_index, sites.position).max()
            self._sample.thresholds[0] = min(last, self._sample.thresholds[0])

    def merge(self, other: "SiteSampler") -> None:
        self._sample.merge(other._sample)
        self._num_sites += other._num_sites

    def finish(self) -> ByPopulation:
        contigs, rows = self._sample.finish()
        share = len(rows.key) / self._num_sites if self._num_sites else 1.0
        return ByPopulation(
            contigs, rows.contig_index, rows.position, rows.counts, share
        )
