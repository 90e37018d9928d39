"""Sorting positions into the kinds of site. A census of parts adds up to the whole."""

import collections
import dataclasses
from collections.abc import Mapping

import numpy as np

from ..._core.data import reasons
from ..._core.data.dataset import Dataset, FourAlleleSites
from ..._core.data.diallelic import counts_of_tally
from ..._core.data.diallelic_tally import DiallelicTally
from ..._core.data.sampling import Sampling
from ..._core.data.sites import Sites
from ..._core.mutation_models import BASES
from ..._support.columns import end_to_end
from . import joining
from .alleles import ANCESTOR_ABSENT
from .filters import REASONS, Judged, code, with_ancestors
from .stream import Positions


def _append(parts: list[FourAlleleSites], sites: FourAlleleSites) -> None:
    """Join parts of like size, so that few are held.

    Many small arrays would split the heap between the reader's buffers, and memory
    would grow with the file.
    """
    while parts and len(parts[-1].position) <= 2 * len(sites.position):
        sites = end_to_end([parts.pop(), sites])
    parts.append(sites)


class _SortedSites:
    """The sites of each kind, either polarised or not."""

    def __init__(
        self, polarised: bool, block_size: float | None, widths: tuple[int, ...]
    ) -> None:
        self.polarised = polarised
        self._widths = widths
        self.tally = DiallelicTally(block_size=block_size)
        self.rare: dict[int, list[FourAlleleSites]] = {3: [], 4: []}

    def add(self, positions: Positions, judged: Judged, is_usable: np.ndarray) -> None:
        for width in self._widths:
            rows = np.flatnonzero(is_usable & (judged.num_carried == width))
            if len(rows):
                self._keep(positions, judged, rows, width)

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
        _append(self.rare[width], sites)

    def merge(self, other: "_SortedSites") -> None:
        self.tally.merge(other.tally)
        for width, parts in other.rare.items():
            for part in parts:
                _append(self.rare[width], part)

    def gathered(self, width: int, num_populations: int) -> FourAlleleSites:
        none = FourAlleleSites(
            np.zeros((0, num_populations, width), np.int64),
            np.zeros((0, width), str),
            np.zeros(0, str),
            np.zeros(0, np.int64),
        )
        return end_to_end([none, *self.rare[width]])

    def dataset(
        self,
        sampling: Sampling,
        skipped: Mapping[int, Mapping[str, int]],
        sample_size: int | None,
    ) -> Dataset:
        num_populations = len(sampling.sample_sizes)
        three = self.gathered(3, num_populations)
        sites = Sites(
            three.counts,
            three.alleles,
            populations=sampling.populations,
            contig=three.contig,
            position=three.position,
            polarised=self.polarised,
            skipped=skipped[3],
            sampling=sampling,
        )
        diallelic = counts_of_tally(
            self.tally,
            sampling,
            skipped[2],
            folded=not self.polarised,
            sample_size=sample_size,
        )
        return Dataset(sites, diallelic, self.gathered(4, num_populations))


class Census:
    """With ``polarised=None``, the sites are polarised if the files have ancestors.

    ``widths`` are the numbers of alleles of the sites to keep.
    """

    def __init__(
        self,
        polarised: bool | None,
        block_size: float | None,
        widths: tuple[int, ...],
    ) -> None:
        self._wanted = polarised
        self._with_ancestors = _SortedSites(True, block_size, widths)
        self._without = _SortedSites(False, block_size, widths)
        self.skipped = {2: collections.Counter[str](), 3: collections.Counter[str]()}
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
        against = (
            judged.after_counting if self._wanted is False else with_ancestors(judged)
        )
        is_passed = (judged.before_counting == 0) & (against == 0)
        if self._wanted is False:
            self._without.add(positions, judged, is_passed)
        else:
            self._with_ancestors.add(positions, judged, is_passed)
            lacks_ancestor = (judged.before_counting == 0) & (
                against >= code(reasons.NO_ANCESTOR)
            )
            self._without.add(positions, judged, lacks_ancestor)
        self._count_skipped(positions, judged, against, is_passed)

    def _count_skipped(
        self,
        positions: Positions,
        judged: Judged,
        against: np.ndarray,
        is_passed: np.ndarray,
    ) -> None:
        joined = positions.joined
        candidates = {
            2: joined.num_bases >= 2,
            3: (joined.num_bases >= 3) | (joined.num_alleles >= 3),
        }
        for width, is_candidate in candidates.items():
            is_used = is_passed & (judged.num_carried == width)
            rows = np.flatnonzero(is_candidate & ~is_used)
            before, num_carried = judged.before_counting[rows], judged.num_carried[rows]
            applies = {
                reasons.FEW_LISTED: joined.num_bases[rows] < width,
                reasons.FEW_CARRIED: (before == 0) & (num_carried < width),
                reasons.MANY_CARRIED: (before == 0) & (num_carried > width),
            }
            otherwise = np.where(before > 0, before, against[rows])
            codes = np.select(
                list(applies.values()), list(map(code, applies)), otherwise
            )
            counts = np.bincount(codes, minlength=len(REASONS)).tolist()
            self.skipped[width].update(dict(zip(REASONS, counts, strict=True)))

    def merge(self, other: "Census") -> None:
        self.evidence.update(other.evidence)
        self._largest = np.maximum(self._largest, other._largest)
        self._ploidies |= other._ploidies
        self._with_ancestors.merge(other._with_ancestors)
        self._without.merge(other._without)
        for width, skipped in other.skipped.items():
            self.skipped[width].update(skipped)

    @property
    def polarised(self) -> bool:
        if self._wanted is not None:
            return self._wanted
        return bool(self.evidence["with ancestor field"] or not self.evidence["counted"])

    def dataset(
        self, names: list[str] | None, num_unread_calls: int, sample_size: int | None
    ) -> Dataset:
        num_populations = 1 if names is None else len(names)
        is_one_ploidy = self._ploidies.bit_count() == 1
        sampling = Sampling(
            sample_sizes=tuple(np.broadcast_to(self._largest, num_populations).tolist()),
            populations=None if names is None else tuple(names),
            ploidy=self._ploidies.bit_length() - 1 if is_one_ploidy else None,
            has_genotypes=self._ploidies > 0,
            num_unread_calls=num_unread_calls,
        )
        if not self.polarised:
            skipped = {k: reasons.without_ancestry(x) for k, x in self.skipped.items()}
            return self._without.dataset(sampling, skipped, sample_size)
        rest = self._without.dataset(sampling, {2: {}, 3: {}}, None)
        data = self._with_ancestors.dataset(sampling, self.skipped, sample_size)
        return dataclasses.replace(data, unpolarisable=rest)
