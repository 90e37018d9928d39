"""How far an error in the null moves the estimate of λ."""

import math
from typing import NamedTuple

import numpy as np

from ..._core.data.diallelic import (
    DiallelicCounts,
    block_spectra,
    fold,
    with_wrong_ancestors,
)
from ..._core.data.sites import Sites, check_some_sites, select
from .linkage import MIN_BLOCKS, BlockLayout, Blocks
from .mixture import maximise, site_scores
from .tables import Tables

_NO_INFORMATION = 1e-12


def count_class(counts: np.ndarray) -> np.ndarray:
    """0 for one copy, 1 for two, 2 for three or four, and so on by doubling."""
    return np.ceil(np.log2(np.maximum(counts, 1))).astype(np.int64)


class Sensitivity:
    """The best λ for the sites that the null can give, and what would move it.

    If the truth is the null times f(site), λ is too high by Cov(score, ln f) / I. I is
    the information of one site, and the covariance is over the observed sites.
    """

    def __init__(self, sites: Sites, tables: Tables, why_impossible: str) -> None:
        is_possible = ~np.isnan(tables.ratio)
        self.sites = sites = select(sites, is_possible, why_impossible)
        check_some_sites(sites)
        self.tables = tables = tables.of_sites(is_possible)
        self.fraction, self.log_likelihood_ratio = maximise(tables.ratio)
        scores = site_scores(tables.ratio, self.fraction)
        information = max(tables.information(self.fraction), _NO_INFORMATION)
        #: The standard error of λ from one site, and from all if they are unlinked.
        self.site_error = 1 / math.sqrt(information)
        self.error = self.site_error / math.sqrt(sites.num_sites)
        #: One step from the estimate, which may leave the range from 0 to 1.
        self.unbounded = self.fraction + float(scores.mean()) / information
        #: The classes of the two derived counts, or of the two smaller ones.
        self.classes = count_class(sites.counts.sum(axis=1)[:, 1:])
        #: How far each site moves the estimate.
        self.pulls = (scores - scores.mean()) / (information * sites.num_sites)

    def inflation(self, blocks: Blocks | None) -> float:
        """The variance of λ between blocks, over that between sites."""
        if blocks is None or not self.pulls.any():
            return 1.0
        between = blocks.variance(np.bincount(blocks.of_sites, self.pulls))
        return max(1.0, between / float(self.pulls @ self.pulls))

    def shift(self, log_factors: np.ndarray) -> float:
        return float(self.pulls @ log_factors)

    def by_class(self, num_classes: int) -> np.ndarray:
        """The shift for each unit of ln f on the branches of one class.

        Two mutations are nearly independent, so a factor on the diallelic spectrum
        applies once to each derived allele.
        """
        classes = np.minimum(self.classes, num_classes - 1).ravel()
        return np.bincount(classes, np.repeat(self.pulls, 2), num_classes)


class Residual(NamedTuple):
    """What the diallelic sites say of a null's spectrum, in units of λ."""

    shift: float
    variance: float
    #: How many times more the variance is than with blocks a quarter as long.
    growth: float


def diallelic_residual(
    sensitivity: Sensitivity,
    diallelic: DiallelicCounts,
    expected: np.ndarray,
    min_count: int,
    block_size: float | None,
) -> Residual:
    """``expected`` is the null's spectrum, on any scale and folded if the counts are."""
    copies = np.arange(len(expected))
    used = (copies >= min_count) & (expected > 0)
    classes = count_class(copies)
    size = classes[-1] + 1
    seen = np.bincount(classes[used], diallelic.spectrum[used], size) + 0.5
    fitted = np.bincount(classes[used], expected[used], size)
    slopes = np.where(fitted > 0, sensitivity.by_class(size), 0)
    fitted = fitted * seen.sum() / max(fitted.sum(), np.finfo(float).tiny) + 0.5
    shift = float(slopes @ np.log(seen / fitted))
    variance = float((slopes**2 / seen).sum())
    if block_size is None:
        return Residual(shift, variance, 1.0)
    by_copies = np.where(used, (slopes / seen - slopes.sum() / seen.sum())[classes], 0)
    whole, quarter = (
        max(variance, _variance_of_blocks(diallelic, by_copies, length))
        for length in (block_size, block_size / 4)
    )
    return Residual(shift, whole, whole / quarter if quarter else 1.0)


def _variance_of_blocks(
    diallelic: DiallelicCounts, pulls: np.ndarray, block_size: float
) -> float:
    blocks = block_spectra(diallelic, block_size)
    if len(blocks.labels) < MIN_BLOCKS or blocks.spectra is None:
        return 0.0
    layout = BlockLayout(blocks.labels)
    totals = np.zeros(layout.count)
    totals[layout.numbers(blocks.labels)] = blocks.sites @ (blocks.spectra @ pulls)
    return layout.variance(totals - totals.mean())


def as_seen(single: np.ndarray, folded: bool, wrong: float) -> np.ndarray:
    """The diallelic spectrum with some wrong ancestors, or with none known."""
    return fold(single) if folded else with_wrong_ancestors(single, wrong)
