"""Pairs of nearby diallelic sites, each laid over the other as one triallelic site."""

import dataclasses
import enum

import numpy as np

from ..._support.archive import Arrays, Header
from ..._support.feedback import Report

#: The least distance in each band. The last band ends at ``REACH``.
BAND_STARTS = (1, 2, 11, 20)
REACH = 60
_COLUMNS = ("contig_index", "position", "distance", "counts", "relation")


class Relation(enum.IntEnum):
    """How the carriers of two minor alleles, with H >= L copies of n, are related."""

    APART = 0  # counts (n - H - L, H, L)
    NESTED = 1  # (n - H, H - L, L): no sample has more of the rarer allele
    SAME = 2  # (n - H, 0, H): every sample has as much of one as of the other
    UNKNOWN = 3  # (n - H - L, H, L): there are no genotypes


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Neighbours(Report):
    """A sample of the pairs of diallelic sites, uniform within each band of distances.

    ``neighbours[mask]`` selects pairs, and ``len(neighbours)`` counts them.
    """

    #: The contigs' names. A tree sequence's is empty.
    contigs: tuple[str, ...]
    #: Each pair's place in ``contigs``.
    contig_index: np.ndarray
    #: That of the first site. Pairs are sorted by contig, position and distance.
    position: np.ndarray
    #: From the first site to the second, rounded up.
    distance: np.ndarray
    #: Shape ``(num_pairs, num_populations, 3)``, in the order a, b, c.
    counts: np.ndarray
    #: Each pair's ``Relation``.
    relation: np.ndarray
    #: The most genomes in the unphased calls that were overlaid.
    ploidy: int

    @property
    def contig(self) -> np.ndarray:
        """The name of each pair's contig."""
        return np.array(self.contigs, str)[self.contig_index]

    def __len__(self) -> int:
        return len(self.position)

    def __getitem__(self, selection: np.ndarray | slice) -> "Neighbours":
        columns = {name: getattr(self, name)[selection] for name in _COLUMNS}
        return dataclasses.replace(self, **columns)

    def with_counts(self, counts: np.ndarray) -> "Neighbours":
        """The pairs in fewer genomes, without those that lose an allele."""
        is_whole = (counts.any(axis=1) == self.counts.any(axis=1)).all(axis=1)
        return dataclasses.replace(self, counts=counts)[is_whole]

    def to_saved(self) -> tuple[Header, dict[str, np.ndarray]]:
        arrays = {f"neighbours_{name}": getattr(self, name) for name in _COLUMNS}
        return {"contigs": self.contigs, "ploidy": self.ploidy}, arrays

    @classmethod
    def from_saved(
        cls, header: Header, arrays: Arrays, num_populations: int
    ) -> "Neighbours":
        columns = {name: arrays[f"neighbours_{name}"] for name in _COLUMNS}
        pairs = cls(tuple(header["contigs"]), **columns, ploidy=int(header["ploidy"]))
        is_valid = (
            all(len(column) == len(pairs) for column in columns.values())
            and pairs.counts.shape[1:] == (num_populations, 3)
            and (pairs.counts >= 0).all()
            and (pairs.contig_index < len(pairs.contigs)).all()
        )
        if not is_valid:
            raise ValueError("the pairs of neighbours contradict each other")
        return pairs

    def _title(self) -> str:
        return "Pairs of neighbouring diallelic sites"

    def _rows(self) -> list[tuple[str, str]]:
        rows = [("Pairs", f"{len(self):,}")]
        for first, stop in zip(BAND_STARTS, (*BAND_STARTS[1:], REACH + 1), strict=True):
            span = " to ".join(map(str, dict.fromkeys((first, stop - 1))))
            count = np.count_nonzero((self.distance >= first) & (self.distance < stop))
            rows.append((f"At a distance of {span}", f"{count:,}"))
        return rows
