"""The kernel: how far the carriers of two alleles share a haplotype around a site.

Two samples that are opposite homozygotes at a marker share no haplotype there, whatever
their phase. Length is counted in the markers' weights, so one unit holds one conflict
between strangers, on average. Gaps, masks and dense regions then change no one's length.
"""

from typing import NamedTuple

import numpy as np

from ..._support.jit import inner_kernel, kernel
from .features import NOBODY, Markers, Rare

REACH = 1_000_000  # bases, on each side
MOST_UNITS = 128.0  # on each side; strangers almost never get this far
CONFLICTS = 2  # on each side, so that one wrong genotype does not end a haplotype
NEIGHBOURS = 16  # the rare alleles on each side of a site that serve as its controls
NEIGHBOURHOOD = 50_000  # bases
# A pair is near enough to share a tree, and too far apart to come from one event.
NEAREST, FARTHEST = 20, 1000
PARTNERS = 3  # for each neighbour, at most
ROWS_PER_SITE = 1 + 2 * NEIGHBOURS * (1 + PARTNERS)
SITE, PAIR, SINGLE = range(3)


class Shared(NamedTuple):
    """A row for each site, pair of neighbours and single allele that was measured."""

    site: np.ndarray  # the site that it is, or is a control for
    kind: np.ndarray
    rarer: np.ndarray  # copies of the rarer allele, or 0 for a single one
    total: np.ndarray
    length: np.ndarray
    distance: np.ndarray  # between the sites of a pair

    def num_rows(self, kind: int) -> int:
        return int((self.kind == kind).sum())

    @classmethod
    def empty(cls, size: int) -> "Shared":
        kinds = (np.int32, np.int8, np.int16, np.int16, np.float32, np.int16)
        return cls(*(np.empty(size, kind) for kind in kinds))


@kernel(allocates=False)
def measure(
    places: np.ndarray,
    carriers: np.ndarray,
    markers: Markers,
    rare: Rare,
    samples: np.ndarray,
    shared: Shared,
) -> int:
    """Measure each site and its controls. Returns the number of rows filled."""
    row = marker = middle = 0
    for site, place in enumerate(places):
        rarer, total, size = _overlay(carriers[site, 0], carriers[site, 1], samples)
        if rarer == 0 or size < 2:
            continue
        marker = _first_from(markers.place, place, marker)
        length = _length(markers, marker, place, place, samples[:size])
        row = _record(shared, row, site, SITE, rarer, total, length, 0)
        middle = _first_from(rare.place, place, middle)
        stop = min(middle + NEIGHBOURS, len(rare.place))
        for first in range(max(middle - NEIGHBOURS, 0), stop):
            if abs(rare.place[first] - place) <= NEIGHBOURHOOD:
                row = _measure_controls(
                    first, site, marker, markers, rare, samples, shared, row
                )
    return row


@inner_kernel
def _measure_controls(
    first: int,
    site: int,
    marker: int,
    markers: Markers,
    rare: Rare,
    samples: np.ndarray,
    shared: Shared,
    row: int,
) -> int:
    """One rare allele by itself, and laid over each of the next few."""
    place, own = rare.place[first], rare.carriers[first]
    marker = _first_from(markers.place, place, marker)
    _, _, size = _overlay(own, own, samples)
    if size > 1:
        length = _length(markers, marker, place, place, samples[:size])
        row = _record(shared, row, site, SINGLE, 0, _copies(own), length, 0)
    start = _first_from(rare.place, place + NEAREST, first)
    for second in range(start, min(start + PARTNERS, len(rare.place))):
        partner = rare.place[second]
        rarer, total, size = _overlay(own, rare.carriers[second], samples)
        if partner - place <= FARTHEST and rarer and size > 1 and total <= len(own):
            length = _length(markers, marker, place, partner, samples[:size])
            row = _record(shared, row, site, PAIR, rarer, total, length, partner - place)
    return row


@inner_kernel
def _first_from(places: np.ndarray, place: int, guess: int) -> int:
    """The first index at or after ``place``, by walking from a nearby one."""
    while guess > 0 and places[guess - 1] >= place:
        guess -= 1
    while guess < len(places) and places[guess] < place:
        guess += 1
    return guess


@inner_kernel
def _copies(carriers: np.ndarray) -> int:
    copies = 0
    while copies < len(carriers) and carriers[copies] != NOBODY:
        copies += 1
    return copies


@inner_kernel
def _overlay(
    first: np.ndarray, second: np.ndarray, samples: np.ndarray
) -> tuple[int, int, int]:
    """The rarer count, the total and the number of carriers, as if at one site.

    If every copy of one is in a carrier of the other, it is taken to overwrite that.
    Without phase this is sometimes wrong, so real sites are put through it too.
    """
    num_first, num_second = _copies(first), _copies(second)
    i = j = size = both = 0
    while i < num_first or j < num_second:
        takes_first = j == num_second or (i < num_first and first[i] <= second[j])
        takes_second = i == num_first or (j < num_second and second[j] <= first[i])
        sample = first[i] if takes_first else second[j]
        if size == 0 or samples[size - 1] != sample:
            samples[size] = sample
            size += 1
        i += takes_first
        j += takes_second
        both += takes_first and takes_second
    fewer, more = min(num_first, num_second), max(num_first, num_second)
    if both == fewer:
        more -= fewer
    return min(fewer, more), fewer + more, size


@inner_kernel
def _length(
    markers: Markers, start: int, place: int, partner: int, samples: np.ndarray
) -> float:
    """The weight of the markers passed on both sides, without the sites under test."""
    length = 0.0
    for step in (-1, 1):
        marker = start if step > 0 else start - 1
        passed = 0.0
        conflicts = 0
        while 0 <= marker < len(markers.place) and passed < MOST_UNITS:
            here = markers.place[marker]
            if abs(here - place) > REACH:
                break
            if here != place and here != partner:
                conflicts += _has_conflict(markers.homozygotes, marker, samples)
                if conflicts == CONFLICTS:
                    break
                passed += markers.weight[marker]
            marker += step
        length += min(passed, MOST_UNITS)
    return length


@inner_kernel
def _has_conflict(homozygotes: np.ndarray, marker: int, samples: np.ndarray) -> bool:
    major = minor = 0
    for sample in samples:
        major |= homozygotes[marker, 0, sample >> 3] >> (sample & 7)
        minor |= homozygotes[marker, 1, sample >> 3] >> (sample & 7)
    return bool(major & minor & 1)


@inner_kernel
def _record(
    shared: Shared,
    row: int,
    site: int,
    kind: int,
    rarer: int,
    total: int,
    length: float,
    distance: int,
) -> int:
    shared.site[row] = site
    shared.kind[row] = kind
    shared.rarer[row] = rarer
    shared.total[row] = total
    shared.length[row] = length
    shared.distance[row] = distance
    return row + 1
