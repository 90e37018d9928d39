"""The likelihood of λ, its maximum, and the parametric bootstrap.

Relative to λ = 0 a site has the likelihood 1 + λ (ratio - 1).
"""

import math
from typing import NamedTuple

import numpy as np

from ..._support.feedback import progress_bar
from ..._support.jit import kernel
from .tables import NUM_CLASSES, Tables

_DRAWS_PER_CALL = 20_000_000  # Python regains control between calls, so Ctrl-C works
_FLAT_SLOPE = 1e-10  # a slope at λ = 0 that rounding alone could give
_ALMOST_ONE = 1 - 1e-15  # at λ = 1 itself, a ratio of 0 has an infinite slope
_HIGHEST_GUESS = 0.99  # keeps Newton's first step clear of that pole
_MAX_NEWTON_STEPS = 200  # bisection alone exhausts a double in far fewer
_CONVERGED = 1e-18  # slope² / curvature, for a step of 1e-9 standard errors
_LOWEST_MARGIN = -1e6  # stands for minus infinity, which root finding cannot use
_TIE = 1e-9  # statistics this close, relatively, differ only by rounding
_LEAST_COUNT = 1e-12  # keeps the logarithm finite in an empty class


def log_likelihood(ratios: np.ndarray, fraction: float) -> float:
    """The log likelihood of λ relative to λ = 0: Σ ln(1 - λ + λ ratio).

    :param ratios: The sites' likelihood ratios, of shape ``(num_sites,)``.
    :param fraction: λ, from 0 to 1.
    :return: A natural logarithm, which may be minus infinity.
    """
    with np.errstate(divide="ignore"):
        return float(np.log(1 - fraction + fraction * ratios).sum())


def site_scores(ratios: np.ndarray, fraction: float | np.ndarray) -> np.ndarray:
    """The slope in λ of each site's log likelihood."""
    return (ratios - 1) / (1 - fraction + fraction * ratios)


@kernel(fastmath={"reassoc", "contract"})
def _slope_and_curvature(
    ratios: np.ndarray, counts: np.ndarray, fraction: float
) -> tuple[float, float]:
    """Σ count s and Σ count s², where s = (ratio - 1) / (1 - λ + λ ratio).

    These are the log likelihood's first derivative, and minus its second.
    """
    slope = curvature = 0.0
    for index in range(len(ratios)):
        score = (ratios[index] - 1) / (1 - fraction + fraction * ratios[index])
        slope += counts[index] * score
        curvature += counts[index] * score * score
    return slope, curvature


@kernel
def best_fraction(ratios: np.ndarray, counts: np.ndarray, guess: float) -> float:
    """Maximise Σ count ln(1 - λ + λ ratio), which is concave in λ.

    Newton's method runs inside a bracket, and bisects it if a step would leave.

    :param ratios: Likelihood ratios, of shape ``(num_ratios,)``.
    :param counts: The number of sites with each, of the same shape.
    :param guess: The λ to start from.
    :return: The best λ, from 0 to 1.
    """
    if _slope_and_curvature(ratios, counts, 0.0)[0] <= _FLAT_SLOPE:
        return 0.0
    if _slope_and_curvature(ratios, counts, _ALMOST_ONE)[0] >= 0:
        return 1.0
    low, high = 0.0, 1.0
    fraction = min(guess, _HIGHEST_GUESS)
    for _ in range(_MAX_NEWTON_STEPS):
        slope, curvature = _slope_and_curvature(ratios, counts, fraction)
        if slope**2 < _CONVERGED * curvature:
            break
        if slope > 0:
            low = fraction
        else:
            high = fraction
        fraction += slope / curvature
        if not low < fraction < high:
            fraction = (low + high) / 2
    return fraction


def maximise(ratios: np.ndarray) -> tuple[float, float]:
    """Fit λ to sites.

    :param ratios: The sites' likelihood ratios, of shape ``(num_sites,)``.
    :return: The estimate of λ, and the natural log of the likelihood ratio.
    """
    fraction = best_fraction(ratios, np.ones(len(ratios)), 0.0)
    return fraction, max(log_likelihood(ratios, fraction), 0.0)


def profile_interval(
    ratios: np.ndarray, fraction: float, drop: float
) -> tuple[float, float]:
    """The values of λ whose log likelihood is within ``drop`` of the maximum.

    :param ratios: The sites' likelihood ratios, of shape ``(num_sites,)``.
    :param fraction: The estimate of λ.
    :param drop: The fall allowed, in natural logarithms.
    :return: The lower and upper ends, within 0 to 1.
    """
    from scipy.optimize import brentq

    least = log_likelihood(ratios, fraction) - drop

    def margin(value: float) -> float:
        return max(log_likelihood(ratios, value) - least, _LOWEST_MARGIN)

    low, high = (
        end if margin(end) >= 0 else brentq(margin, fraction, end) for end in (0.0, 1.0)
    )
    return low, high


def monte_carlo_pvalue(observed: float, simulated: np.ndarray) -> float:
    """The p-value of a statistic among simulated ones.

    :param observed: The data's statistic.
    :param simulated: Statistics under the null, of shape ``(num_replicates,)``.
    :return: (1 + the number at least as large) / (1 + num_replicates).
    """
    # Discrete data give ties, which rounding must not break.
    as_large = simulated >= observed - _TIE * (1 + abs(observed))
    return float((1 + as_large.sum()) / (1 + len(simulated)))


class Replicates(NamedTuple):
    """The fits of the bootstrap's data sets, one in each row."""

    fractions: np.ndarray  # the estimates of λ
    statistics: np.ndarray  # the log likelihood ratios
    class_counts: np.ndarray  # sites, of shape (num_replicates, NUM_CLASSES)


def bootstrap(
    tables: Tables,
    fraction: float,
    num_replicates: int,
    rng: np.random.Generator,
    progress: bool | None = False,
) -> Replicates:
    """Redraw every site from the mixture at ``fraction``, and fit each data set.

    :param tables: The sites' strata, and the outcomes possible in each.
    :param fraction: The λ to draw with.
    :param num_replicates: The number of data sets.
    :param rng: The source of the draws.
    :param progress: Show a progress bar. With ``None``, on a terminal only.
    :return: The fit of each data set.
    """
    null, alternative, ratios, classes = map(
        np.concatenate, zip(*tables.outcomes, strict=True)
    )
    starts = np.cumsum([0, *(len(outcomes.null) for outcomes in tables.outcomes)])
    aliases = _alias_tables((1 - fraction) * null + fraction * alternative, starts)
    model = starts, tables.stratum_sizes, *aliases, ratios, classes
    results = Replicates(
        np.zeros(num_replicates),
        np.zeros(num_replicates),
        np.zeros((num_replicates, NUM_CLASSES)),
    )
    step = max(1, _DRAWS_PER_CALL // len(tables.ratio))
    with progress_bar(progress, "Bootstrap", num_replicates, "data sets") as bar:
        for first in range(0, num_replicates, step):
            part = Replicates(*(array[first : first + step] for array in results))
            _replicate(*model, fraction, rng, part)
            bar.update(len(part.fractions))
    return results


def _alias_tables(
    chances: np.ndarray, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Walker's tables for each stratum, which make a draw take constant time.

    In a stratum of w outcomes, w chances[i] = keep[i] + Σ (1 - keep[j]) over the j with
    alias[j] = i. A draw picks a column j evenly, and gives j with chance keep[j], or
    else alias[j].
    """
    widths = np.diff(starts)
    keep = chances * np.repeat(widths, widths)
    alias = np.arange(len(chances))
    _fill_aliases(starts, keep, alias, np.empty((2, widths.max()), np.int64))
    return keep, alias


@kernel(allocates=False)
def _fill_aliases(
    starts: np.ndarray, keep: np.ndarray, alias: np.ndarray, stacks: np.ndarray
) -> None:
    """Top up each column that is short from one that has too much."""
    small, large = stacks[0], stacks[1]
    for stratum in range(len(starts) - 1):
        num_small = num_large = 0
        for index in range(starts[stratum], starts[stratum + 1]):
            if keep[index] < 1:
                small[num_small] = index
                num_small += 1
            else:
                large[num_large] = index
                num_large += 1
        while num_small > 0 and num_large > 0:
            short, donor = small[num_small - 1], large[num_large - 1]
            alias[short] = donor
            keep[donor] -= 1 - keep[short]
            if keep[donor] < 1:
                small[num_small - 1] = donor
                num_large -= 1
            else:
                num_small -= 1


@kernel
def _replicate(
    starts: np.ndarray,
    stratum_sizes: np.ndarray,
    keep: np.ndarray,
    alias: np.ndarray,
    ratios: np.ndarray,
    classes: np.ndarray,
    guess: float,
    rng: np.random.Generator,
    results: Replicates,
) -> None:
    """Fill each row of ``results`` with the fit of one data set, drawn by alias.

    If outcome i is drawn hits[i] times, the statistic is the maximum over λ of
    Σ hits[i] ln(1 - λ + λ ratios[i]).
    """
    hits = np.zeros(len(ratios), np.int32)
    drawn = np.empty(len(ratios) + 1, np.int64)
    drawn_ratios = np.empty(len(ratios))
    drawn_counts = np.empty(len(ratios))
    for replicate in range(len(results.fractions)):
        used = 0
        for stratum, size in enumerate(stratum_sizes):
            start = starts[stratum]
            width = starts[stratum + 1] - start
            for _ in range(size):
                point = rng.random() * width
                column = start + int(point)
                is_alias = point - int(point) >= keep[column]
                outcome = column + is_alias * (alias[column] - column)
                drawn[used] = outcome  # stays only if new: this avoids a branch
                used += hits[outcome] == 0
                hits[outcome] += 1
        for index in range(used):
            outcome = drawn[index]
            drawn_ratios[index] = ratios[outcome]
            drawn_counts[index] = hits[outcome]
            results.class_counts[replicate, classes[outcome]] += hits[outcome]
            hits[outcome] = 0
        fraction = best_fraction(drawn_ratios[:used], drawn_counts[:used], guess)
        results.fractions[replicate] = fraction
        if fraction == 0:
            continue
        for index in range(used):
            likelihood = 1 - fraction + fraction * drawn_ratios[index]
            results.statistics[replicate] += drawn_counts[index] * math.log(likelihood)


def misfit(
    class_counts: np.ndarray, fractions: float | np.ndarray, expected: np.ndarray
) -> np.ndarray:
    """The G statistic of the classes' counts against the fitted mixture.

    G = 2 Σ count ln(count / fitted), with fitted = (1 - λ) expected[0] + λ expected[1].

    :param class_counts: Sites, of shape ``(..., NUM_CLASSES)``.
    :param fractions: The λ fitted to each data set, of shape ``(...)``.
    :param expected: From :meth:`Tables.expected_classes`.
    :return: G for each data set, of shape ``(...)``.
    """
    fitted = expected[0] + np.multiply.outer(fractions, expected[1] - expected[0])
    ratios = np.maximum(class_counts, _LEAST_COUNT) / np.maximum(fitted, _LEAST_COUNT)
    return 2 * (class_counts * np.log(ratios)).sum(axis=-1)
