"""The sites and their controls, each as two rare alleles counted by population."""

import itertools
from typing import NamedTuple

import numpy as np

from ..._core.data.dataset import Dataset
from ..._core.data.neighbours import Neighbours, Relation
from ..._support.columns import end_to_end, rows_of
from ..controls.pairs import readings
from ..controls.rare_classes import NUM_RARER, rare_class

_MOST_SPLITS = 300_000  # more would not make the controls' mean any surer


class Rows(NamedTuple):
    counts: np.ndarray  # [row, population, 3]: all other genomes, and the two alleles
    weight: np.ndarray
    source: np.ndarray  # the site or the pair of neighbours that the row is from

    @property
    def totals(self) -> np.ndarray:
        """Over the populations. ``sum`` is several times slower on a middle axis."""
        return np.einsum("rpa->ra", self.counts)

    @property
    def copies(self) -> np.ndarray:
        """Those of the two alleles, by row."""
        return self.totals[:, 1:]

    @property
    def classes(self) -> np.ndarray:
        b, c = self.copies.T
        return rare_class(np.minimum(b, c), b + c)

    def are_within(self, min_count: int, max_count: int) -> np.ndarray:
        others, b, c = self.totals.T
        is_rare = (b + c <= max_count) & (np.maximum(b, c) <= others)
        return is_rare & (np.minimum(b, c) >= min_count)


def of_sites(data: Dataset) -> Rows:
    """A site with four alleles counts once for each pair of its three rarer ones.

    Its ``source`` follows those of the triallelic sites.
    """
    parts = [_rarer_pairs(data.sites.counts, 0)]
    if data.four_allele_sites is not None:
        parts.append(_rarer_pairs(data.four_allele_sites.counts, len(data.sites)))
    return end_to_end(parts)


def _rarer_pairs(counts: np.ndarray, first_source: int) -> Rows:
    counts = counts.astype(np.int32)
    sites = np.arange(len(counts))
    rarer = np.argsort(counts.sum(axis=1), axis=1, kind="stable")[:, :-1]
    parts = []
    for columns in itertools.combinations(rarer.T, 2):
        b, c = (counts[sites, :, column] for column in columns)
        others = counts.sum(axis=2, dtype=np.int32) - b - c
        parts.append(
            Rows(np.dstack([others, b, c]), np.ones(len(b)), first_source + sites)
        )
    return end_to_end(parts)


def overlaid(neighbours: Neighbours, chosen: np.ndarray) -> Rows:
    """Pairs as they would be seen at one site, where one branch shows one allele."""
    source = np.flatnonzero(chosen)
    pair, counts, weight = readings(neighbours[source])
    return Rows(counts.astype(np.int32), weight, source[pair])


def side_by_side(neighbours: Neighbours, chosen: np.ndarray) -> Rows:
    """Pairs with each site's own copies, so one event at both gives equal alleles."""
    source = np.flatnonzero(chosen)
    counts = neighbours.counts[source]
    is_inside = np.isin(neighbours.relation[source], (Relation.NESTED, Relation.SAME))
    counts[is_inside, :, 1] += counts[is_inside, :, 2]
    return Rows(counts, np.ones(len(source)), source)


def single_alleles(pairs: Rows, max_count: int) -> Rows:
    """The rare alleles of pairs, each alone as the first of two.

    Taken from pairs, they come from dense stretches as often as triallelic sites do.
    """
    parts = []
    for allele in (1, 2):
        rows = np.flatnonzero(pairs.counts[:, :, allele].sum(axis=1) <= max_count)
        counts = np.zeros_like(pairs.counts[rows])
        counts[:, :, 1] = pairs.counts[rows, :, allele]
        counts[:, :, 0] = pairs.counts[rows].sum(axis=2) - counts[:, :, 1]
        parts.append(Rows(counts, pairs.weight[rows], pairs.source[rows]))
    return end_to_end(parts)


def every_allele(data: Dataset, max_count: int) -> np.ndarray:
    """[allele, population, 2]: the other genomes, and the copies of each rare allele.

    The sites' alleles count just as the controls' do, so a score that is learnt from
    these fits neither better.
    """
    assert data.diallelic is not None and data.diallelic.by_population is not None
    parts = []
    for sites in (data.diallelic.by_population, data.sites, data.four_allele_sites):
        if sites is not None:
            totals = sites.counts.sum(axis=1)
            is_rare = (totals > 0) & (totals <= max_count)
            is_rare[np.arange(len(totals)), totals.argmax(axis=1)] = False
            site, allele = np.nonzero(is_rare)
            every = 1 + len(site) // _MOST_SPLITS
            site, allele = site[::every], allele[::every]
            copies = sites.counts[site, :, allele]
            parts.append(np.dstack([sites.counts[site].sum(axis=2) - copies, copies]))
    return np.concatenate(parts).astype(np.int64)


def split_at_random(singles: Rows) -> Rows:
    """Each allele's carriers divided in two, once for each class of the rarer part.

    The seed is fixed, so that the estimate does not depend on the user's.
    """
    rng = np.random.default_rng(0)
    singles = rows_of(singles, singles.copies[:, 0] > 1)
    singles = rows_of(
        singles, slice(None, None, 1 + len(singles.weight) // _MOST_SPLITS)
    )
    total = singles.copies[:, 0]
    parts = []
    for least in range(1, NUM_RARER + 1):
        rows = np.flatnonzero(total >= 2 * least)
        most = total[rows] // 2 if least == NUM_RARER else least
        wanted = rng.integers(least, most + 1, len(rows))
        part = rows_of(singles, rows)
        elsewhere = total[rows]
        for counts in part.counts.transpose(1, 0, 2):
            elsewhere = elsewhere - counts[:, 1]
            counts[:, 2] = rng.hypergeometric(counts[:, 1], elsewhere, wanted)
            counts[:, 1] -= counts[:, 2]
            wanted = wanted - counts[:, 2]
        parts.append(part)
    return end_to_end(parts)
