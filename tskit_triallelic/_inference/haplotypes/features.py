"""What the haplotype test keeps of the genotypes: rare carriers, and markers."""

from typing import NamedTuple

import numpy as np

from ..._readers.genotypes import Calls
from ..._readers.vcf.chunks import NO_GENOME

NOBODY = -1
COUNTED_COPIES = 256  # past the largest max_count


class Markers(NamedTuple):
    """Diallelic sites with both kinds of homozygote. A haploid counts as one."""

    place: np.ndarray
    #: The chance that two samples drawn at random are opposite homozygotes.
    weight: np.ndarray
    homozygotes: np.ndarray  # [marker, allele, byte], with a bit for each sample


class Rare(NamedTuple):
    """A row of ``carriers`` lists a sample for each copy, in order, and then NOBODY."""

    place: np.ndarray
    carriers: np.ndarray


class Candidates(NamedTuple):
    """Triallelic sites, with the carriers of their two rarer alleles."""

    place: np.ndarray
    position: np.ndarray
    carriers: np.ndarray  # [site, allele, copy]


class Features(NamedTuple):
    """Here a ``place`` is a row of the batch. The window gives it a coordinate."""

    contigs: list[str]
    contig: np.ndarray
    position: np.ndarray
    markers: Markers
    rare: Rare
    candidates: Candidates
    num_too_common: int
    #: Diallelic sites by the copies of the rarer allele, which shows filters.
    spectrum: np.ndarray


def features_of(calls: Calls, max_count: int) -> Features:
    counts = calls.counts
    # Ties go to the later allele, so the order is the same in every batch.
    order = np.argsort(counts, axis=1, kind="stable")[:, 1:].astype(np.int8)
    third, second, first = order.T
    rows = np.arange(len(counts))
    rarest, minor = counts[rows, third], counts[rows, second]
    is_diallelic = rarest == 0
    is_rare = rarest + minor <= max_count

    rare = np.flatnonzero(is_diallelic & is_rare)
    sites = np.flatnonzero(~is_diallelic & is_rare)
    carriers = [
        _carriers(calls.alleles[sites], x[sites], max_count) for x in (second, third)
    ]
    may_mark = np.flatnonzero(is_diallelic)
    return Features(
        calls.contigs,
        calls.contig,
        calls.position,
        _markers(calls.alleles, may_mark, first, second),
        Rare(rare, _carriers(calls.alleles[rare], second[rare], max_count)),
        Candidates(sites, calls.position[sites], np.stack(carriers, axis=1)),
        int((~is_diallelic & ~is_rare).sum()),
        np.bincount(minor[is_diallelic], minlength=COUNTED_COPIES)[:COUNTED_COPIES],
    )


def _carriers(alleles: np.ndarray, wanted: np.ndarray, max_count: int) -> np.ndarray:
    num_sites, num_samples, ploidy = alleles.shape
    flat = alleles.reshape(num_sites, num_samples * ploidy)
    site, genome = np.divmod(np.flatnonzero(flat == wanted[:, None]), flat.shape[1])
    copies = np.bincount(site, minlength=num_sites)
    rank = np.arange(len(site)) - np.repeat(np.cumsum(copies) - copies, copies)
    carriers = np.full((num_sites, max_count), NOBODY, np.int32)
    carriers[site, rank] = genome // ploidy
    return carriers


def _markers(
    alleles: np.ndarray, rows: np.ndarray, major: np.ndarray, minor: np.ndarray
) -> Markers:
    alleles = alleles[rows]
    first = np.ascontiguousarray(alleles[:, :, 0])
    is_homozygous = np.ones(first.shape, bool)
    for genome in range(1, alleles.shape[2]):
        other = np.ascontiguousarray(alleles[:, :, genome])
        is_homozygous &= (other == first) | (other == NO_GENOME)
    planes = [
        np.packbits(
            is_homozygous & (first == allele[rows, None]), axis=1, bitorder="little"
        )
        for allele in (major, minor)
    ]
    homozygotes = np.stack(planes, axis=1)
    numbers = np.bitwise_count(homozygotes).sum(axis=2, dtype=np.int64)
    num_samples = alleles.shape[1]
    weight = 2 * numbers[:, 0] * numbers[:, 1] / max(num_samples * (num_samples - 1), 1)
    return Markers(rows[weight > 0], weight[weight > 0], homozygotes[weight > 0])
