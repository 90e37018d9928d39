"""From shared lengths to λ.

Within a class of the two counts, a site's length is drawn like a pair's if its mutations
were independent, and like a single allele's if they came at once. Any score w of the
length then gives an unbiased equation:

    Σ over sites of (w - its mean in pairs)
        = λ M Σ over classes of q (its mean in singles - its mean in pairs)

M is the number of sites, and q the share of simultaneous sites in a class. The best
score is learnt on half of the blocks and used on the other, so its noise biases nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._support.columns import rows_of
from ..likelihood.linkage import Blocks
from ..likelihood.mixture import monte_carlo_pvalue
from .sharing import MOST_UNITS, PAIR, SINGLE, SITE, Shared

#: The edges between classes of length. The last class is at the limit on both sides.
LENGTH_EDGES = 2 * MOST_UNITS * 0.999 * 2.0 ** (np.arange(-12, 1) * 0.75)
NUM_LENGTHS = len(LENGTH_EDGES) + 1
_TOTAL_STARTS = np.array([3, 4, 5, 7, 10, 14, 21, 32, 48, 72, 108, 162])
_NUM_RARER = 4  # 1, 2, 3, and more
_NUM_TOTALS = len(_TOTAL_STARTS) + 1
_NUM_CLASSES = _NUM_TOTALS * _NUM_RARER
# An ordinary allele falls on a clade in proportion to its stem, and older clades have
# longer stems. The mechanism has no such preference, so singles are weighted by their
# length to this power, which was set on simulations.
_YOUTH = 0.15
_TYPICAL_SHARE = 0.03  # the λ at which the score is best
# Unless a filter is at work, no class has a larger share of q, over its share of sites.
_MOST_ENRICHED = 10
_CAPPING_ROUNDS = 20
_PRIOR_CONTROLS = 3
_FEWEST_CONTROLS = 20  # in a class, of each kind
_NUM_DRAWS = 9999
STRONGEST = 3  # sites


class Estimate(NamedTuple):
    fraction: float  # not clipped
    error: float
    interval: tuple[float, float]
    pvalue: float
    pvalue_without_strongest: float
    inflation: float
    #: The standard error that one site would give.
    site_error: float
    site_log_ratios: np.ndarray
    #: [kind, length]: the shares of sites, and of controls with their mix of counts.
    profiles: np.ndarray


def count_classes(rarer: np.ndarray, total: np.ndarray) -> np.ndarray:
    totals = np.searchsorted(_TOTAL_STARTS, total, "right")
    return totals * _NUM_RARER + np.clip(rarer, 1, _NUM_RARER) - 1


def with_controls(shared: Shared) -> Shared:
    """Without the sites whose counts hardly occur in the controls, as after a filter."""
    classes = count_classes(shared.rarer, shared.total)
    pairs, singles = (
        np.bincount(classes[shared.kind == kind], minlength=_NUM_CLASSES)
        for kind in (PAIR, SINGLE)
    )
    fewest = np.minimum(pairs, singles[::_NUM_RARER].repeat(_NUM_RARER))
    return without_sites(shared, fewest[classes] < _FEWEST_CONTROLS)


def without_sites(shared: Shared, rows: np.ndarray) -> Shared:
    """Leave out the sites in these rows, and their controls."""
    is_kept = ~np.isin(shared.site, shared.site[rows & (shared.kind == SITE)])
    return rows_of(shared, is_kept)


def _mechanism_shares(sites: np.ndarray, max_count: int) -> np.ndarray:
    """q, by Theorem 2: a cell with k copies has weight 1 / ((k - 1) k (k + 1))."""
    b, c = np.indices((max_count, max_count)).reshape(2, -1) + 1
    k = b + c
    weights = (k <= max_count) / ((k - 1) * k * (k + 1))
    shares = np.bincount(count_classes(np.minimum(b, c), k), weights, _NUM_CLASSES)
    for _ in range(_CAPPING_ROUNDS):  # capping one class raises the others
        shares = np.minimum(shares / shares.sum(), _MOST_ENRICHED * sites / sites.sum())
    return shares / shares.sum()


class _Tables:
    """The rows, counted by half of the blocks, kind, class and length."""

    def __init__(self, shared: Shared, block: np.ndarray) -> None:
        self.shared, self.block = shared, block
        self.half = block % 2
        self.classes = count_classes(shared.rarer, shared.total)
        self.lengths = np.searchsorted(LENGTH_EDGES, shared.length)
        centres = np.append(LENGTH_EDGES, LENGTH_EDGES[-1] * 2**0.75)
        self.youth = (centres / centres[-1]) ** _YOUTH
        shape = (2, 3, _NUM_CLASSES, NUM_LENGTHS)
        cells = np.ravel_multi_index(
            (self.half, shared.kind, self.classes, self.lengths), shape
        )
        counts = (
            np.bincount(cells, minlength=math.prod(shape)).reshape(shape).astype(float)
        )
        # A single allele has only a total, and stands for every way of dividing it.
        singles = counts[:, SINGLE, ::_NUM_RARER] * self.youth
        counts[:, SINGLE] = np.repeat(singles, _NUM_RARER, axis=1)
        self.counts = counts


def _shares(counts: np.ndarray) -> np.ndarray:
    return counts / np.maximum(counts.sum(axis=-1, keepdims=True), np.finfo(float).tiny)


def _ratios(counts: np.ndarray) -> np.ndarray:
    """Singles over pairs by class and length, drawn towards the rest of their total."""
    pairs, singles = counts[PAIR], _shares(counts[SINGLE])
    by_total = (
        pairs.reshape(_NUM_TOTALS, _NUM_RARER, -1).sum(axis=1).repeat(_NUM_RARER, axis=0)
    )
    prior = _shares(by_total + singles + 1 / NUM_LENGTHS)
    null = _shares(pairs + _PRIOR_CONTROLS * prior)
    return _shares(counts[SINGLE] + null) / null


def estimate(
    shared: Shared,
    blocks: Blocks,
    block: np.ndarray,
    max_count: int,
    confidence: float,
    rng: np.random.Generator,
) -> Estimate:
    """``block`` is each row's block."""
    from scipy.special import stdtrit

    tables = _Tables(shared, block)
    counts = tables.counts
    sites = counts[:, SITE].sum(axis=2)  # [half, class]
    by_class = sites.sum(axis=0)
    enrichment = (
        _mechanism_shares(by_class, max_count) * by_class.sum() / by_class.clip(1)
    )
    null, alternative = _shares(counts[:, PAIR]), _shares(counts[:, SINGLE])
    ratios = np.array([_ratios(counts[1 - half]) for half in (0, 1)])
    typical = _TYPICAL_SHARE * enrichment[:, None]
    scores = enrichment[:, None] * (ratios - 1) / (1 + typical * (ratios - 1))
    scores *= null.any(2, keepdims=True) & alternative.any(2, keepdims=True)
    scores -= (null * scores).sum(axis=2, keepdims=True)
    gains = (alternative * scores).sum(axis=2)
    slope = float((sites * enrichment * gains).sum())
    statistic = float((counts[:, SITE] * scores).sum())

    def variance(fraction: float) -> float:
        """Of the statistic, for unlinked sites and controls without error."""
        share = np.minimum(fraction * enrichment, 1)
        mixture = null + share[:, None] * (alternative - null)
        return float(
            (sites * ((mixture * scores**2).sum(axis=2) - (share * gains) ** 2)).sum()
        )

    is_site = shared.kind == SITE
    whole = counts.sum(axis=0)
    log_ratios = np.log(_ratios(whole))[tables.classes[is_site], tables.lengths[is_site]]
    profiles = _shares(np.einsum("c,kcl->kl", by_class, _shares(whole)))
    if slope <= 0 or variance(0) <= 0:
        return Estimate(
            0.0, math.inf, (0.0, 1.0), 1.0, 1.0, 1.0, math.inf, log_ratios, profiles
        )
    fraction = statistic / slope
    shares = np.minimum(np.clip(fraction, 0, 1) * enrichment, 1)
    inflation = _inflation(tables, blocks, scores, gains, shares)
    quantile = stdtrit(blocks.degrees_of_freedom, (1 + confidence) / 2)
    # As in a permutation test, the sites join the pairs. Otherwise a length that no
    # pair happened to reach would be taken for impossible.
    pooled = _shares(counts[:, PAIR] + counts[:, SITE])
    drawn = _drawn_under_null(sites, pooled, scores, rng)
    drawn -= (sites[:, :, None] * pooled * scores).sum()
    site_scores = scores[tables.half, tables.classes, tables.lengths][is_site]
    strongest = np.sort(site_scores)[-STRONGEST:].sum()
    drawn *= np.sqrt(inflation * blocks.uncertainty(_NUM_DRAWS, rng))
    grid = np.linspace(0, 1, 101) ** 2
    errors = np.sqrt(inflation * np.array([variance(x) for x in grid]).clip(0)) / slope
    return Estimate(
        fraction,
        float(np.interp(fraction, grid, errors)),
        _interval(fraction, grid, quantile * errors),
        monte_carlo_pvalue(statistic, drawn),
        monte_carlo_pvalue(statistic - strongest, drawn),
        inflation,
        math.sqrt(variance(0) * sites.sum()) / slope,
        log_ratios,
        profiles,
    )


def _inflation(
    tables: _Tables,
    blocks: Blocks,
    scores: np.ndarray,
    gains: np.ndarray,
    shares: np.ndarray,
) -> float:
    """The variance between blocks, of sites and controls, over the sites' own."""
    totals = tables.counts.sum(axis=3).clip(np.finfo(float).tiny)
    sites = tables.counts[:, SITE].sum(axis=2)
    pulls = np.empty(tables.counts.shape)  # of one row on the statistic
    pulls[:, SITE] = scores - (shares * gains)[:, :, None]
    pulls[:, PAIR] = (
        -scores * (sites * (1 - shares))[:, :, None] / totals[:, PAIR, :, None]
    )
    of_singles = (gains[:, :, None] - scores) * (sites * shares)[:, :, None]
    of_singles = of_singles * tables.youth / totals[:, SINGLE, :, None]
    by_total = of_singles.reshape(2, _NUM_TOTALS, _NUM_RARER, -1).sum(axis=2)
    pulls[:, SINGLE] = by_total.repeat(_NUM_RARER, axis=1)
    kind = tables.shared.kind
    rows = pulls[tables.half, kind, tables.classes, tables.lengths]
    own = (rows[kind == SITE] ** 2).sum()
    if own == 0:
        return 1.0
    by_block = np.bincount(tables.block, rows, blocks.count)
    return max(blocks.variance(by_block - by_block.mean()), (rows**2).sum()) / float(own)


def _drawn_under_null(
    sites: np.ndarray, null: np.ndarray, scores: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The statistic when every site is drawn from ``null``. It is far from normal."""
    drawn = np.zeros(_NUM_DRAWS)
    for cell in zip(*np.nonzero(sites * scores.any(axis=2)), strict=True):
        size = int(sites[cell])
        if size < NUM_LENGTHS:  # quicker site by site
            drawn += rng.choice(scores[cell], (size, _NUM_DRAWS), p=null[cell]).sum(0)
        else:
            drawn += rng.multinomial(size, null[cell], _NUM_DRAWS) @ scores[cell]
    return drawn


def _interval(
    fraction: float, grid: np.ndarray, margins: np.ndarray
) -> tuple[float, float]:
    """The values of λ within their own margin of the estimate, taken as 0 if below."""
    fine = np.linspace(0, 1, 4001) ** 2
    inside = fine[
        np.abs(np.clip(fraction, 0, 1) - fine)
        <= np.interp(fine, grid, margins) + 1e-3 * fine
    ]
    return float(inside[0]), float(inside[-1])
