"""A smaller view of a Dataset: fewer genomes or populations, or no ancestors."""

import collections
import copy
import dataclasses
from collections.abc import Mapping

import numpy as np

from ..._support import checks
from ..._support.columns import end_to_end, rows_of
from ..._support.feedback import warn
from ..mutation_models import BASES
from ..sample_sizes import SampleSizesLike
from ..subsampling import draw_subsample
from . import reasons
from .by_population import ByPopulation, SiteSampler
from .dataset import Dataset, FourAlleleSites
from .diallelic import DiallelicCounts, counts_of_tally
from .neighbours import Neighbours
from .sites import (
    ALLELE_LOST,
    Sites,
    in_alphabetical_order,
    select,
    target_sizes,
    with_enough_genomes,
)

# Populations whose shares of a subsample are this near their own can be pooled first.
_EVEN_SHARES = 0.02


def without_ancestors(data: Dataset) -> Dataset:
    """The data as if they had been read unpolarised."""
    if not data.sites.polarised:
        return data
    sites = dataclasses.replace(data.sites, polarised=False)
    diallelic, four, rest = data.diallelic, data.four_allele_sites, data.unpolarisable
    if diallelic is None or four is None:
        return Dataset(in_alphabetical_order(sites), neighbours=data.neighbours)
    tally, skipped = diallelic.tally, diallelic.skipped
    by_population = diallelic.by_population
    if (
        rest is not None
        and rest.diallelic is not None
        and rest.four_allele_sites is not None
    ):
        tally = copy.deepcopy(tally)
        tally.merge(rest.diallelic.tally)
        by_population = _united(by_population, rest.diallelic.by_population)
        skipped = reasons.without_ancestry(skipped)
        four = end_to_end([four, rest.four_allele_sites])
        three = end_to_end([_columns(sites), _columns(rest.sites)])
        sites = _replaced(sites, three, reasons.without_ancestry(sites.skipped))
    diallelic = counts_of_tally(
        tally,
        diallelic.sampling,
        skipped,
        folded=True,
        sample_size=diallelic.sample_size,
        alphabet=diallelic.alphabet,
        by_population=by_population,
    )
    return Dataset(in_alphabetical_order(sites), diallelic, four, None, data.neighbours)


def _united(
    first: ByPopulation | None, second: ByPopulation | None
) -> ByPopulation | None:
    if first is None or second is None:
        return None
    sampler = SiteSampler(first.counts.shape[1])
    sampler.add_sample(first)
    sampler.add_sample(second)
    return sampler.finish()


def _columns(sites: Sites) -> FourAlleleSites:
    assert sites.alleles is not None and sites.position is not None
    contig = np.full(sites.num_sites, "") if sites.contig is None else sites.contig
    return FourAlleleSites(sites.counts, sites.alleles, contig, sites.position)


def _replaced(sites: Sites, new: FourAlleleSites, skipped: Mapping[str, int]) -> Sites:
    """Other sites from the same sample, in order along each contig."""
    rank: dict[str, int] = {}
    ranks = [rank.setdefault(name, len(rank)) for name in new.contig.tolist()]
    order = np.lexsort((new.position, np.array(ranks)))
    return dataclasses.replace(
        sites,
        counts=new.counts[order],
        alleles=new.alleles[order],
        contig=None if sites.contig is None else new.contig[order],
        position=new.position[order],
        skipped=dict(skipped),
    )


def of_populations(data: Dataset, columns: list[int]) -> Dataset:
    """The populations at these places. The pooled diallelic sites stay as they are."""
    sampling = data.sampling.of_populations(columns)
    is_triallelic = data.sites.counts[:, columns].sum(axis=1).all(axis=1)
    sites = select(data.sites, is_triallelic, reasons.FEW_CARRIED)
    sites = dataclasses.replace(
        sites,
        counts=sites.counts[:, columns],
        populations=sampling.populations,
        sampling=sampling,
    )
    four, rest = data.four_allele_sites, data.unpolarisable
    diallelic, pairs = data.diallelic, data.neighbours
    if diallelic is not None and (kept := diallelic.by_population) is not None:
        kept = kept.with_counts(kept.counts[:, columns]) if len(columns) > 1 else None
        diallelic = dataclasses.replace(diallelic, by_population=kept)
    return Dataset(
        sites,
        diallelic,
        None if four is None else four._replace(counts=four.counts[:, columns]),
        None if rest is None else of_populations(rest, columns),
        None if pairs is None else pairs.with_counts(pairs.counts[:, columns]),
    )


def pooled(data: Dataset) -> Dataset:
    assert data.diallelic is not None and data.four_allele_sites is not None
    sites = dataclasses.replace(
        data.sites,
        counts=data.sites.counts.sum(axis=1),
        populations=None,
        sampling=data.sampling.pooled(),
    )
    diallelic = data.diallelic
    diallelic = dataclasses.replace(
        diallelic, sampling=diallelic.sampling.pooled(), by_population=None
    )
    four = data.four_allele_sites
    four = four._replace(counts=four.counts.sum(axis=1, keepdims=True))
    rest = None if data.unpolarisable is None else pooled(data.unpolarisable)
    if (pairs := data.neighbours) is not None:
        counts = pairs.counts.sum(axis=1, keepdims=True, dtype=np.int32)
        pairs = dataclasses.replace(pairs, counts=counts)
    return Dataset(sites, diallelic, four, rest, pairs)


def subsampled(
    data: Dataset, sample_sizes: SampleSizesLike, random_seed: int | None
) -> Dataset:
    """Draw genomes afresh at each site. A site that loses an allele changes kind.

    Diallelic sites are projected, which is the mean of such draws.
    """
    sites = data.sites
    sizes = target_sizes(sites, sample_sizes)
    rng = np.random.default_rng(checks.seed_sequence(random_seed))
    # A stream of their own, so that the sites' draws do not depend on the pairs.
    pairs = _drawn_pairs(data.neighbours, sizes, rng.spawn(1)[0])
    if data.diallelic is None or data.four_allele_sites is None:
        return Dataset(sites.subsample(sizes, random_seed=random_seed), neighbours=pairs)
    sites = with_enough_genomes(sites, sizes)
    drawn = _drawn(_with_four_columns(sites, data.four_allele_sites), sizes, rng)
    is_carried = drawn.counts.sum(axis=1) > 0
    num_carried = is_carried.sum(axis=1)
    if sites.polarised:
        num_carried[~is_carried[:, 0]] = 0
    two, three, four = (_carrying(drawn, num_carried == k, k) for k in (2, 3, 4))

    skipped = collections.Counter(sites.skipped)
    skipped[ALLELE_LOST] += int((num_carried[: sites.num_sites] != 3).sum())
    sites = in_alphabetical_order(_replaced(sites, three, skipped))
    return Dataset(sites, _projected(data.diallelic, two, sizes, rng), four, None, pairs)


def _drawn_pairs(
    pairs: Neighbours | None, sizes: tuple[int, ...], rng: np.random.Generator
) -> Neighbours | None:
    if pairs is None:
        return None
    drawn = pairs.with_counts(_at_most(pairs.counts, sizes, rng))
    return dataclasses.replace(drawn, ploidy=1)


def _at_most(
    counts: np.ndarray, sizes: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray:
    """Draw up to ``sizes`` genomes, a population at a time to save memory."""
    drawn = np.empty_like(counts)
    for population, size in enumerate(sizes):
        own = counts[:, population]
        drawn[:, population] = draw_subsample(own, own.sum(axis=1).clip(max=size), rng)
    return drawn


def _with_four_columns(sites: Sites, four: FourAlleleSites) -> FourAlleleSites:
    """The triallelic sites, with no copies of a fourth allele, and then the rest."""
    three = _columns(sites)
    padded = three._replace(
        counts=np.pad(three.counts, ((0, 0), (0, 0), (0, 1))),
        alleles=np.column_stack([three.alleles, np.full(sites.num_sites, "")]),
    )
    return end_to_end([padded, four])


def _drawn(
    sites: FourAlleleSites, sizes: tuple[int, ...], rng: np.random.Generator
) -> FourAlleleSites:
    enough = (sites.counts.sum(axis=2) >= sizes).all(axis=1)
    sites = rows_of(sites, enough)
    return sites._replace(counts=draw_subsample(sites.counts, np.array(sizes), rng))


def _carrying(sites: FourAlleleSites, rows: np.ndarray, width: int) -> FourAlleleSites:
    """The chosen sites, with only the ``width`` alleles that they carry."""
    counts, alleles, contig, position = rows_of(sites, rows)
    kept = np.argsort(counts.sum(axis=1) == 0, axis=1, kind="stable")[:, :width]
    counts = np.take_along_axis(counts, kept[:, None], axis=2)
    alleles = np.take_along_axis(alleles, kept, axis=1)
    return FourAlleleSites(counts, alleles, contig, position)


def _projected(
    diallelic: DiallelicCounts,
    gained: FourAlleleSites,
    sizes: tuple[int, ...],
    rng: np.random.Generator,
) -> DiallelicCounts | None:
    whole = np.array(diallelic.sampling.sample_sizes)
    if np.abs(whole / whole.sum() - np.divide(sizes, sum(sizes))).max() > _EVEN_SHARES:
        warn(
            "The subsample changes the populations' shares, and diallelic sites are "
            "kept pooled, so they are left out. To fit or to count them, choose the "
            "samples in the sample map."
        )
        return None
    tally = copy.deepcopy(diallelic.tally)
    bases = np.select([gained.alleles == base for base in BASES], range(4), -1)
    names, contigs = np.unique(gained.contig, return_inverse=True)
    order = np.lexsort((gained.position, contigs))
    counts = gained.counts[order].sum(axis=1)
    tally.add(
        names.tolist(), contigs[order], gained.position[order], counts, bases[order]
    )
    if (kept := diallelic.by_population) is not None:
        kept = kept[(kept.counts.sum(axis=2) >= sizes).all(axis=1)]
        sampler = SiteSampler(len(sizes))
        sampler.add_sample(kept.with_counts(_at_most(kept.counts, sizes, rng)))
        sampler.add(names.tolist(), contigs, gained.position, gained.counts)
        kept = sampler.finish()
    return counts_of_tally(
        tally,
        diallelic.sampling,
        diallelic.skipped,
        folded=diallelic.folded,
        sample_size=sum(sizes),
        alphabet=diallelic.alphabet,
        by_population=kept,
    )
