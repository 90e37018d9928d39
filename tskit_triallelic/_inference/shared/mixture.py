"""The likelihood of λ, its maximum, and the parametric bootstrap.

Relative to λ = 0 a site has the likelihood 1 + λ (ratio - 1).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._support.feedback import progress_bar
from ..._support.jit import kernel
from .tables import NUM_CLASSES, Tables

_DRAWS_PER_CALL = 20_000_000  # Python regains control between calls, so Ctrl-C works


def log_likelihood(ratios: np.ndarray, fraction: float) -> float:
    with np.errstate(divide="ignore"):
        return float(np.log(1 - fraction + fraction * ratios).sum())


@kernel(fastmath={"reassoc", "contract"})
def _slope_and_curvature(
    ratios: np.ndarray, counts: np.ndarray, fraction: float
) -> tuple[float, float]:
    slope = curvature = 0.0
    for index in range(len(ratios)):
        score = (ratios[index] - 1) / (1 - fraction + fraction * ratios[index])
        slope += counts[index] * score
        curvature += counts[index] * score * score
    return slope, curvature


@kernel
def best_fraction(ratios: np.ndarray, counts: np.ndarray, guess: float) -> float:
    """Newton's method inside a bracket. The log likelihood is concave."""
    if _slope_and_curvature(ratios, counts, 0.0)[0] <= 1e-10:
        return 0.0
    if _slope_and_curvature(ratios, counts, 1 - 1e-15)[0] >= 0:
        return 1.0
    low, high, fraction = 0.0, 1.0, min(guess, 0.99)
    for _ in range(200):
        slope, curvature = _slope_and_curvature(ratios, counts, fraction)
        if slope**2 < 1e-18 * curvature:
            break
        low, high = (fraction, high) if slope > 0 else (low, fraction)
        fraction += slope / curvature
        if not low < fraction < high:
            fraction = (low + high) / 2
    return fraction


def maximise(ratios: np.ndarray) -> tuple[float, float]:
    """Return the estimate of λ and the log likelihood ratio."""
    fraction = best_fraction(ratios, np.ones(len(ratios)), 0.0)
    return fraction, max(log_likelihood(ratios, fraction), 0.0)


def profile_interval(
    ratios: np.ndarray, fraction: float, drop: float
) -> tuple[float, float]:
    """The values of λ whose log likelihood is within ``drop`` of the maximum."""
    from scipy.optimize import brentq

    least = log_likelihood(ratios, fraction) - drop

    def margin(value: float) -> float:
        return max(log_likelihood(ratios, value) - least, -1e6)

    low, high = (
        end if margin(end) >= 0 else brentq(margin, fraction, end) for end in (0.0, 1.0)
    )
    return low, high


def monte_carlo_pvalue(observed: float, simulated: np.ndarray) -> float:
    # Discrete data give ties, which rounding must not break.
    as_large = simulated >= observed - 1e-9 * (1 + observed)
    return float((1 + as_large.sum()) / (1 + len(simulated)))


class Replicates(NamedTuple):
    fractions: np.ndarray
    statistics: np.ndarray
    class_counts: np.ndarray


def bootstrap(
    tables: Tables,
    fraction: float,
    num_replicates: int,
    rng: np.random.Generator,
    progress: bool | None = False,
) -> Replicates:
    """Redraw every site from the mixture at ``fraction``, and fit each data set."""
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


@kernel
def _alias_tables(
    chances: np.ndarray, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Walker's tables for each stratum, which make a draw take constant time."""
    keep, alias = chances.copy(), np.arange(len(chances))
    for stratum in range(len(starts) - 1):
        start, stop = starts[stratum], starts[stratum + 1]
        for index in range(start, stop):
            keep[index] *= stop - start
        small = [index for index in range(start, stop) if keep[index] < 1]
        large = [index for index in range(start, stop) if keep[index] >= 1]
        while small and large:
            short, donor = small.pop(), large[-1]
            alias[short] = donor
            keep[donor] -= 1 - keep[short]
            if keep[donor] < 1:
                small.append(large.pop())
    return keep, alias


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
    results: Any,
) -> None:
    hits, drawn = np.zeros(len(ratios), np.int32), np.empty(len(ratios) + 1, np.int64)
    drawn_ratios, drawn_counts = np.empty(len(ratios)), np.empty(len(ratios))
    for replicate in range(len(results.fractions)):
        used = 0
        for stratum, size in enumerate(stratum_sizes):
            start, width = starts[stratum], starts[stratum + 1] - starts[stratum]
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
            drawn_ratios[index], drawn_counts[index] = ratios[outcome], hits[outcome]
            results.class_counts[replicate, classes[outcome]] += hits[outcome]
            hits[outcome] = 0
        fraction = best_fraction(drawn_ratios[:used], drawn_counts[:used], guess)
        results.fractions[replicate] = fraction
        for index in range(used if fraction > 0 else 0):
            likelihood = 1 - fraction + fraction * drawn_ratios[index]
            results.statistics[replicate] += drawn_counts[index] * math.log(likelihood)


def misfit(class_counts: np.ndarray, fractions: Any, expected: np.ndarray) -> np.ndarray:
    """The G statistic of the classes' counts against the fitted mixture."""
    fitted = expected[0] + np.multiply.outer(fractions, expected[1] - expected[0])
    ratios = np.maximum(class_counts, 1e-12) / np.maximum(fitted, 1e-12)
    return 2 * (class_counts * np.log(ratios)).sum(axis=-1)
