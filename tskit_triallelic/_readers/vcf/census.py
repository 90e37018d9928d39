"""Sorting positions into the kinds of site. A census of parts adds up to the whole."""

import collections

import numpy as np

from ..._core import reasons
from ..._core.dataset import Dataset, FourAlleleSites
from ..._core.diallelic import counts_of_tally
from ..._core.diallelic_tally import DiallelicTally
from ..._core.mutation_models import BASES
from ..._core.sampling import Sampling
from ..._core.sites import Sites
from . import joining
from .alleles import ANCESTOR_ABSENT
from .filters import REASONS, Judged, code, with_ancestors
from .stream import Positions


class _SortedSites:
    """The sites of each kind, either polarised or not."""

    def __init__(self, polarised: bool, block_size: float | None) -> None:
        self.polarised = polarised
        self.tally = DiallelicTally(block_size=block_size)
        self.rare: dict[int, list[FourAlleleSites]] = {3: [], 4: []}
        self.skipped = {2: collections.Counter[str](), 3: collections.Counter[str]()}

    def add(self, positions: Positions, judged: Judged) -> None:
        against = with_ancestors(judged) if self.polarised else judged.after_counting
        is_usable = (judged.before_counting == 0) & (against == 0)
        for width in (2, 3, 4):
            rows = np.flatnonzero(is_usable & (judged.num_carried == width))
            if len(rows):
                self._keep(positions, judged, rows, width)
        joined = positions.joined
        candidates = {
            2: joined.num_bases >= 2,
            3: (joined.num_bases >= 3) | (joined.num_alleles >= 3),
        }
        for width, is_candidate in candidates.items():
            is_used = is_usable & (judged.num_carried == width)
            rows = np.flatnonzero(is_candidate & ~is_used)
            before, num_carried = judged.before_counting[rows], judged.num_carried[rows]
            codes = np.select(
                [
                    joined.num_bases[rows] < width,
                    before > 0,
                    num_carried < width,
                    num_carried > width,
                ],
                [
                    code(reasons.FEW_LISTED),
                    before,
                    code(reasons.FEW_CARRIED),
                    code(reasons.MANY_CARRIED),
                ],
                against[rows],
            )
            counts = np.bincount(codes, minlength=len(REASONS)).tolist()
            self.skipped[width].update(dict(zip(REASONS, counts, strict=True)))

    def _keep(
        self, positions: Positions, judged: Judged, rows: np.ndarray, width: int
    ) -> None:
        """The ancestor goes first, and the rest stay in alphabetical order."""
        bases = np.nonzero(judged.carried[rows])[1].reshape(-1, width)
        for column in range(width - 1, 0, -1) if self.polarised else ():
            moves = np.flatnonzero(bases[:, column] == judged.ancestor[rows])
            bases[moves, column] = bases[moves, column - 1]
            bases[moves, column - 1] = judged.ancestor[rows[moves]]
        counts = judged.counts[rows[:, None], :, bases]  # [site, allele, population]
        contig, position = positions.contig[rows], positions.position[rows]
        if width == 2:
            self.tally.add(
                positions.contigs, contig, position, counts.sum(axis=2), bases
            )
            return
        names = np.array(positions.contigs)[contig]
        sites = FourAlleleSites(counts.mT, np.array(BASES)[bases], names, position)
        self.rare[width].append(sites)

    def merge(self, other: "_SortedSites") -> None:
        self.tally.merge(other.tally)
        for width, parts in other.rare.items():
            self.rare[width] += parts
        for width, skipped in other.skipped.items():
            self.skipped[width].update(skipped)

    def gathered(self, width: int, num_populations: int) -> FourAlleleSites:
        none = FourAlleleSites(
            np.zeros((0, num_populations, width), np.int64),
            np.zeros((0, width), str),
            np.zeros(0, str),
            np.zeros(0, np.int64),
        )
        columns = zip(none, *self.rare[width], strict=True)
        return FourAlleleSites(*map(np.concatenate, columns))


class Census:
    """With ``polarised=None``, sites are sorted both ways until an ancestor is seen."""

    def __init__(self, polarised: bool | None, block_size: float | None) -> None:
        ways = (True, False) if polarised is None else (polarised,)
        self._ways = [_SortedSites(way, block_size) for way in ways]
        self._largest: np.ndarray | int = 0
        self._ploidies = 0
        #: Counts of positions and calls, from which to warn about a file as a whole.
        self.evidence = collections.Counter[str]()

    def add(self, positions: Positions, judged: Judged) -> None:
        joined = positions.joined
        is_counted = (judged.before_counting == 0) & (judged.num_carried > 1)
        is_known = is_counted & (judged.ancestor >= 0)
        is_candidate = joined.num_bases > 1
        seen = {
            "positions": is_candidate,
            "counted": is_counted,
            "triallelic": is_counted & (judged.num_carried == 3),
            "with ancestor field": is_candidate & (judged.ancestor != ANCESTOR_ABSENT),
            "with ancestor": is_known,
            "ancestor is REF": is_known & (judged.ancestor == joined.reference),
            "two REFs": joined.status == joining.TWO_REFS,
            "provisional": joined.is_provisional,
        }
        self.evidence.update({name: np.count_nonzero(x) for name, x in seen.items()})
        self.evidence["heterozygous"] += int(joined.statistics[joining.HETEROZYGOUS])
        self.evidence["carriers"] += int(joined.statistics[joining.DIPLOID_CARRIERS])
        self._ploidies |= int(joined.statistics[joining.PLOIDIES])
        sizes = (judged.counts @ np.ones(4, np.int64))[is_counted]
        self._largest = np.maximum(self._largest, sizes.max(axis=0, initial=0))
        self._settle()
        for way in self._ways:
            way.add(positions, judged)

    def merge(self, other: "Census") -> None:
        self.evidence.update(other.evidence)
        self._largest = np.maximum(self._largest, other._largest)
        self._ploidies |= other._ploidies
        self._settle()
        for ours, theirs in zip(self._ways, other._ways, strict=False):
            ours.merge(theirs)

    def _settle(self) -> None:
        if self.evidence["with ancestor field"]:
            del self._ways[1:]

    @property
    def polarised(self) -> bool:
        return self._chosen.polarised

    @property
    def _chosen(self) -> _SortedSites:
        return self._ways[-1 if self.evidence["counted"] else 0]

    def dataset(
        self, names: list[str] | None, num_unread_calls: int, sample_size: int | None
    ) -> Dataset:
        found = self._chosen
        num_populations = 1 if names is None else len(names)
        is_one_ploidy = self._ploidies.bit_count() == 1
        sampling = Sampling(
            sample_sizes=tuple(np.broadcast_to(self._largest, num_populations).tolist()),
            populations=None if names is None else tuple(names),
            ploidy=self._ploidies.bit_length() - 1 if is_one_ploidy else None,
            has_genotypes=self._ploidies > 0,
            num_unread_calls=num_unread_calls,
        )
        three = found.gathered(3, num_populations)
        sites = Sites(
            three.counts,
            three.alleles,
            populations=names,
            contig=three.contig,
            position=three.position,
            polarised=found.polarised,
            skipped=found.skipped[3],
            sampling=sampling,
        )
        diallelic = counts_of_tally(
            found.tally,
            sampling,
            found.skipped[2],
            folded=not found.polarised,
            sample_size=sample_size,
        )
        return Dataset(sites, diallelic, found.gathered(4, num_populations))
