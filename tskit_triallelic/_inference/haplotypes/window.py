"""A window that slides along the genome, and measures each site once all is in reach."""

from collections.abc import Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from ..._support.columns import end_to_end, rows_of
from . import sharing
from .features import COUNTED_COPIES, Candidates, Features, Markers, Rare
from .sharing import Shared

# A coordinate is a contig's number and then a position, so contigs are out of reach.
_POSITION_BITS = 40
_MARGIN = sharing.REACH + sharing.NEIGHBOURHOOD + sharing.FARTHEST
_SITES_PER_CALL = 4096
Table = TypeVar("Table", Markers, Rare, Candidates)


class Measured(NamedTuple):
    contig: np.ndarray
    position: np.ndarray
    shared: Shared  # whose ``site`` indexes the two above
    num_too_common: int
    spectrum: np.ndarray


def measured(batches: Iterable[Features]) -> Measured:
    window = _Window()
    for features in batches:
        window.add(features)
    return window.finish()


class _Window:
    def __init__(self) -> None:
        self._contigs: list[str] = []
        self._markers: list[Markers] = []
        self._rare: list[Rare] = []
        self._candidates: list[Candidates] = []
        self._done_until = 0
        self._places = [np.zeros(0, np.int64)]
        self._positions = [np.zeros(0, np.int64)]
        self._shared = [Shared.empty(0)]
        self._num_sites = self._num_too_common = 0
        self._spectrum = np.zeros(COUNTED_COPIES, np.int64)

    def add(self, features: Features) -> None:
        self._num_too_common += features.num_too_common
        self._spectrum += features.spectrum
        if len(features.position) == 0:
            return
        places = self._coordinates(features)
        markers, rare, candidates = features.markers, features.rare, features.candidates
        self._markers.append(markers._replace(place=places[markers.place]))
        self._rare.append(rare._replace(place=places[rare.place]))
        self._candidates.append(candidates._replace(place=places[candidates.place]))
        # Sliding copies the window, so it waits for a stretch that is worth it.
        if places[-1] - self._done_until > 3 * _MARGIN:
            self._slide(int(places[-1]) - _MARGIN)

    def _coordinates(self, features: Features) -> np.ndarray:
        numbers = np.zeros(len(features.contigs), np.int64)
        for run in np.flatnonzero(np.bincount(features.contig)).tolist():
            if self._contigs[-1:] != [features.contigs[run]]:
                self._contigs.append(features.contigs[run])
            numbers[run] = len(self._contigs) - 1
        if features.position.max() >= 2 ** (_POSITION_BITS - 1):
            raise ValueError("Positions are past the haplotype test's limit of 2**39.")
        return (numbers[features.contig] << _POSITION_BITS) + features.position.astype(
            np.int64
        )

    def _slide(self, stop: int) -> None:
        """Measure the sites before ``stop``, and forget what no later site can reach."""
        markers, rare = end_to_end(self._markers), end_to_end(self._rare)
        candidates = end_to_end(self._candidates)
        samples = np.empty(2 * rare.carriers.shape[1], np.int32)
        num_ready = int(np.searchsorted(candidates.place, stop))
        for start in range(0, num_ready, _SITES_PER_CALL):
            part = slice(start, min(start + _SITES_PER_CALL, num_ready))
            places = candidates.place[part]
            shared = Shared.empty(len(places) * sharing.ROWS_PER_SITE)
            size = sharing.measure(
                places, candidates.carriers[part], markers, rare, samples, shared
            )
            shared.site[:size] += self._num_sites
            self._shared.append(Shared(*(column[:size].copy() for column in shared)))
            self._places.append(places.copy())
            self._positions.append(candidates.position[part].copy())
            self._num_sites += len(places)
        self._markers = [_from(markers, stop - _MARGIN)]
        self._rare = [_from(rare, stop - _MARGIN)]
        self._candidates = [_from(candidates, stop)]
        self._done_until = stop

    def finish(self) -> Measured:
        if self._markers:
            self._slide(np.iinfo(np.int64).max)
        numbers = np.concatenate(self._places) >> _POSITION_BITS
        return Measured(
            np.array(self._contigs, str)[numbers],
            np.concatenate(self._positions),
            end_to_end(self._shared),
            self._num_too_common,
            self._spectrum,
        )


def _from(table: Table, place: int) -> Table:
    start = np.searchsorted(table.place, place)
    return rows_of(table, slice(start, None))
