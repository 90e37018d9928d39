"""Kernels that find nearby diallelic sites, and lay one over the other."""

import math
from typing import NamedTuple

import numpy as np

from .._core.data.hash_sample import Rows, scrambled
from .._core.data.neighbours import BAND_STARTS, REACH, Relation
from .._support.jit import as_int, inner_kernel, kernel
from .batch import COPIES, GENOMES

_BAND_OF_DISTANCE = np.searchsorted(BAND_STARTS, np.arange(REACH + 1), side="right") - 1
_APART, _NESTED, _SAME, _UNKNOWN = map(int, Relation)
NOT_DECODED = -1  # in place of a row of the dosages


class Stretch(NamedTuple):
    """Consecutive usable diallelic sites."""

    contig: np.ndarray
    position: np.ndarray
    key: np.ndarray
    copies: np.ndarray  # [site, population], of the minor allele
    genomes: np.ndarray  # [site, population]
    dosage_row: np.ndarray


@kernel(allocates=False)
def count_minor_alleles(
    counts: np.ndarray,
    rows: np.ndarray,
    bases: np.ndarray,
    sites: Stretch,
    minor: np.ndarray,
) -> None:
    """Fill in ``minor``'s columns, and the sites' counts. A tie goes to the later base.

    ``bases`` has no rows if the columns are in the order of their bases.
    """
    for site in range(len(rows)):
        row = rows[site]
        fewest = latest = 0
        for column in range(counts.shape[2]):
            copies = 0
            for population in range(counts.shape[1]):
                copies += counts[row, population, column]
            if copies == 0:
                continue
            base = bases[row, column] if len(bases) else column
            if fewest == 0 or copies < fewest or (copies == fewest and base >= latest):
                fewest = copies
                latest = base
                minor[site] = column
        for population in range(counts.shape[1]):
            genomes = 0
            for column in range(counts.shape[2]):
                genomes += counts[row, population, column]
            sites.genomes[site, population] = genomes
            sites.copies[site, population] = counts[row, population, minor[site]]


@inner_kernel
def _distance(sites: Stretch, first: int, second: int) -> int:
    """Rounded up. On another contig it is out of reach."""
    if sites.contig[second] != sites.contig[first]:
        return REACH + 1
    return math.ceil(min(sites.position[second] - sites.position[first], REACH + 1))


@inner_kernel
def _pair_key(sites: Stretch, first: int, second: int) -> np.uint64:
    return scrambled(sites.key[first] + np.uint64(3) * sites.key[second])


@kernel(allocates=False)
def mark_paired(sites: Stretch, thresholds: np.ndarray, is_paired: np.ndarray) -> None:
    """Mark both sites of each pair that could be kept."""
    for first in range(len(sites.key)):
        for second in range(first + 1, len(sites.key)):
            distance = _distance(sites, first, second)
            if distance > REACH:
                break
            band = _BAND_OF_DISTANCE[distance]
            is_wanted = _pair_key(sites, first, second) <= thresholds[band]
            is_paired[first] |= is_wanted
            is_paired[second] |= is_wanted


@kernel(allocates=False)
def overlay_pairs(
    sites: Stretch,
    dosages: np.ndarray,
    bounds: np.ndarray,
    thresholds: np.ndarray,
    start: int,
    stop: int,
    earliest_second: int,
    pairs: Rows,
) -> tuple[int, int]:
    """Overlay the pairs whose first site is from ``start`` to ``stop``.

    Returns the site to go on from, once ``pairs`` may be too full, and the pairs made.
    """
    size = 0
    for first in range(start, stop):
        if size + len(sites.key) > len(pairs.key):
            return first, size
        for second in range(max(first + 1, earliest_second), len(sites.key)):
            distance = _distance(sites, first, second)
            if distance > REACH:
                break
            band = _BAND_OF_DISTANCE[distance]
            key = _pair_key(sites, first, second)
            if key > thresholds[band]:
                continue
            counts = pairs.counts[size]
            one, other = sites.dosage_row[first], sites.dosage_row[second]
            if one == NOT_DECODED or other == NOT_DECODED:
                relation = _count_unseen(sites, first, second, counts)
            else:
                relation = _count_called(dosages, one, other, bounds, counts)
            if not _as_three_alleles(counts, relation):
                continue
            pairs.key[size] = key
            pairs.contig_index[size] = sites.contig[first]
            pairs.position[size] = sites.position[first]
            pairs.band[size] = band
            pairs.distance[size] = distance
            pairs.relation[size] = relation
            size += 1
    return stop, size


@inner_kernel
def _count_unseen(sites: Stretch, first: int, second: int, counts: np.ndarray) -> int:
    """Fill in each population's genomes, and its copies of the two minor alleles."""
    for population in range(len(counts)):
        genomes = sites.genomes[first, population], sites.genomes[second, population]
        counts[population, 0] = min(genomes)
        counts[population, 1] = sites.copies[first, population]
        counts[population, 2] = sites.copies[second, population]
    return _UNKNOWN


@inner_kernel
def _count_called(
    dosages: np.ndarray, one: int, other: int, bounds: np.ndarray, counts: np.ndarray
) -> int:
    """The same, among the samples that have as many genomes called at both sites."""
    num_first = num_second = num_shared = 0
    for population in range(len(counts)):
        start, stop = bounds[population], bounds[population + 1]
        genomes, first, second, shared = _sums(
            dosages[one, COPIES, start:stop],
            dosages[one, GENOMES, start:stop],
            dosages[other, COPIES, start:stop],
            dosages[other, GENOMES, start:stop],
        )
        counts[population, 0] = genomes
        counts[population, 1] = first
        counts[population, 2] = second
        num_first += first
        num_second += second
        num_shared += shared
    if num_shared < min(num_first, num_second):
        return _APART
    return _SAME if num_first == num_second else _NESTED


@inner_kernel
def _sums(
    copies: np.ndarray,
    genomes: np.ndarray,
    other_copies: np.ndarray,
    other_genomes: np.ndarray,
) -> tuple[int, int, int, int]:
    """Of the genomes, each dosage and the lesser dosage. Narrow types vectorise best."""
    total = first = second = shared = np.int32(0)
    for sample in range(len(copies)):
        mask = np.uint8(255 * (genomes[sample] == other_genomes[sample]))
        one = np.uint8(copies[sample] & mask)
        other = np.uint8(other_copies[sample] & mask)
        total = np.int32(total + (genomes[sample] & mask))
        first = np.int32(first + one)
        second = np.int32(second + other)
        shared = np.int32(shared + min(one, other))
    return as_int(total), as_int(first), as_int(second), as_int(shared)


@inner_kernel
def _as_three_alleles(counts: np.ndarray, relation: int) -> bool:
    """Turn those counts into a, b and c. Returns whether a site could have them."""
    num_first = num_second = 0
    for population in range(len(counts)):
        num_first += counts[population, 1]
        num_second += counts[population, 2]
    commoner = 1 if num_first >= num_second else 2
    is_within = relation in (_NESTED, _SAME)
    num_neither = fewest_neither = 0
    for population in range(len(counts)):
        high = counts[population, commoner]
        low = counts[population, 3 - commoner]
        only_high = high - low if is_within else high
        neither = counts[population, 0] - only_high - low
        counts[population, 0] = neither
        counts[population, 1] = only_high
        counts[population, 2] = low
        num_neither += neither
        fewest_neither = min(fewest_neither, neither)
    return min(num_first, num_second, num_neither) > 0 and fewest_neither == 0
