"""λ from sites beside controls. A witness gives each one a class and a score.

Within a class, a site is drawn like a control for independence if its mutations were
independent, and like a control for simultaneity if they came at once. For any score w,

    Σ over sites (w - its mean if independent)
        = λ Σ over classes M e (its mean if simultaneous - its mean if independent)

M is the number of sites in a class, and e says how much more than the average class it
holds of the simultaneous ones. A better score only narrows the interval.
"""

import math
from typing import NamedTuple

import numpy as np

from ..evidence import thresholds
from ..evidence.values import ControlEvidence, Placebo
from ..likelihood.linkage import Blocks
from ..likelihood.mixture import monte_carlo_pvalue, site_scores

#: The block of a row that comes from a model, and so has no sampling error.
EXACT = -1
_TYPICAL_SHARE = 0.03  # the λ at which scores are best
_NUM_DRAWS = 9999


class Scored(NamedTuple):
    """A row for each site or control."""

    group: np.ndarray  # its class
    score: np.ndarray
    weight: np.ndarray
    block: np.ndarray


class Witness(NamedTuple):
    sites: Scored
    independent: Scored
    simultaneous: Scored
    enrichment: np.ndarray  # by class


def best_scores(ratios: np.ndarray, enrichment: np.ndarray | float = 1.0) -> np.ndarray:
    """The scores of outcomes with these likelihood ratios, in classes so enriched."""
    return enrichment * site_scores(ratios, _TYPICAL_SHARE * enrichment)


class _Moments(NamedTuple):
    """Of the scores in each class."""

    total: np.ndarray
    mean: np.ndarray
    variance: np.ndarray

    @classmethod
    def of(cls, rows: Scored, num_classes: int) -> "_Moments":
        total, first, second = (
            np.bincount(rows.group, rows.weight * rows.score**power, num_classes)
            for power in range(3)
        )
        divisor = np.where(total > 0, total, 1)
        mean = first / divisor
        return cls(total, mean, np.maximum(second / divisor - mean**2, 0))


class Contrast:
    """The solution of the equation. Classes that lack a control play no part."""

    def __init__(self, witness: Witness, blocks: Blocks) -> None:
        self._witness, self._blocks = witness, blocks
        sites, self._null, self._other = (
            _Moments.of(rows, len(witness.enrichment)) for rows in witness[:3]
        )
        self._is_used = (self._null.total > 0) & (self._other.total > 0)
        self._sizes = sites.total * self._is_used
        self._gains = self._other.mean - self._null.mean
        self._statistic = float(self._sizes @ (sites.mean - self._null.mean))
        self._slope = float(self._sizes @ (witness.enrichment * self._gains))
        self.is_informative = self._slope > 0 and self._unlinked_variance(0) > 0
        self.fraction = self._statistic / self._slope if self.is_informative else 0.0

    def _shares(self, fraction: float) -> np.ndarray:
        return np.minimum(np.clip(fraction, 0, 1) * self._witness.enrichment, 1)

    def _unlinked_variance(self, fraction: float) -> float:
        """Of the statistic, if controls had no error."""
        shares = self._shares(fraction)
        within = (1 - shares) * self._null.variance + shares * self._other.variance
        between = shares * (1 - shares) * self._gains**2
        return float(self._sizes @ (within + between))

    def _pulls(self) -> list[np.ndarray]:
        """How far each row moves the statistic: for sites, and for both controls."""
        shares = self._shares(self.fraction)
        expected = self._null.mean + shares * self._gains
        sites = self._witness.sites
        deviations = (sites.score - expected[sites.group]) * self._is_used[sites.group]
        pulls = [sites.weight * deviations]
        for rows, moments, share in (
            (self._witness.independent, self._null, 1 - shares),
            (self._witness.simultaneous, self._other, shares),
        ):
            sway = self._sizes * share / np.where(moments.total > 0, moments.total, 1)
            deviations = moments.mean[rows.group] - rows.score
            is_sampled = rows.block != EXACT
            pulls.append(is_sampled * rows.weight * sway[rows.group] * deviations)
        return pulls

    def inflation(self) -> float:
        """The variance between blocks, of sites and controls, over the sites' own.

        What a block's sites share with its controls, such as their trees, cancels.
        """
        pulls = self._pulls()
        own = float(pulls[0] @ pulls[0])
        if own == 0:
            return 1.0
        every = np.concatenate(pulls)
        block = np.concatenate([rows.block for rows in self._witness[:3]])
        totals = np.bincount(block.clip(0), every, self._blocks.count)
        return max(self._blocks.variance(totals - totals.mean()), every @ every) / own

    def as_placebo(self, num_pairs: int) -> Placebo | None:
        """The estimate, where pairs stand in the place of the sites."""
        if not self.is_informative:
            return None
        variance = self.inflation() * self._unlinked_variance(self.fraction)
        return Placebo(self.fraction, math.sqrt(variance) / self._slope, num_pairs)

    def evidence(
        self, confidence: float, rng: np.random.Generator, placebo: Placebo | None
    ) -> ControlEvidence:
        from scipy.special import stdtrit

        sites = self._witness.sites
        error, site_error = math.inf, math.inf
        interval, pvalues = (0.0, 1.0), [1.0, 1.0]
        if self.is_informative:
            inflation = self.inflation()
            drawn = self._drawn_under_null(rng)
            drawn *= np.sqrt(inflation * self._blocks.uncertainty(_NUM_DRAWS, rng))
            scores = sites.score - self._null.mean[sites.group]
            scores = np.sort(scores * self._is_used[sites.group])
            strongest = scores[-thresholds.STRONGEST :].sum()
            pvalues = [
                monte_carlo_pvalue(self._statistic - removed, drawn)
                for removed in (0, strongest)
            ]
            grid = np.linspace(0, 1, 101) ** 2
            variances = np.array([self._unlinked_variance(x) for x in grid])
            errors = np.sqrt(inflation * variances) / self._slope
            error = float(np.interp(self.fraction, grid, errors))
            site_error = math.sqrt(variances[0] * len(scores)) / self._slope
            quantile = stdtrit(self._blocks.degrees_of_freedom, (1 + confidence) / 2)
            interval = _interval(self.fraction, grid, quantile * errors)
        return ControlEvidence(
            unbounded=self.fraction,
            estimate=float(np.clip(self.fraction, 0, 1)),
            standard_error=error,
            interval=interval,
            pvalue=pvalues[0],
            confidence=confidence,
            placebo=placebo,
            num_sites=len(sites.score),
            site_error=site_error,
            pvalue_without_strongest=pvalues[1],
        )

    def _drawn_under_null(self, rng: np.random.Generator) -> np.ndarray:
        """The statistic when every site is independent. It is far from normal.

        As in a permutation test, the sites join their controls. Otherwise a score that
        no control happened to reach would be taken for impossible.
        """
        sites, controls = self._witness.sites, self._witness.independent
        group = np.append(sites.group, controls.group)
        score = np.append(sites.score, controls.score)
        drawn = np.zeros(_NUM_DRAWS)
        for index in np.flatnonzero(self._sizes):
            scores, repeats = np.unique(score[group == index], return_counts=True)
            chances = repeats / repeats.sum()
            scores -= chances @ scores
            size = round(self._sizes[index])
            if size < len(scores):  # quicker site by site
                drawn += rng.choice(scores, (size, _NUM_DRAWS), p=chances).sum(axis=0)
            else:
                drawn += rng.multinomial(size, chances, _NUM_DRAWS) @ scores
        return drawn


def _interval(
    fraction: float, grid: np.ndarray, margins: np.ndarray
) -> tuple[float, float]:
    """The values of λ within their own margin of the estimate, taken as 0 if below."""
    fine = np.linspace(0, 1, 4001) ** 2
    distances = np.abs(np.clip(fraction, 0, 1) - fine)
    inside = fine[distances <= np.interp(fine, grid, margins) + 1e-3 * fine]
    return float(inside[0]), float(inside[-1])
