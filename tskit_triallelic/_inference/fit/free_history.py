"""A size history with no model, fitted to the diallelic spectrum.

On the coalescent's own clock, on which a pair of lineages meets at rate 1, the spectrum
is linear in the population's size. So the epochs are fixed on that clock, their
contributions are worked out once, and a fit is a small smooth problem.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import demes
import numpy as np

from .data import Classes

DEME = "pop"
# The youngest epoch ends when a tenth of the lineages have met, and the oldest starts
# when two or three are left.
_FIRST_END = 0.2
_LAST_START = 1.5
_EPOCHS_PER_E_FOLD = 2
# Standard deviations of the steps in log size between epochs, and of their changes.
_TYPICAL_STEP = 1.0
_TYPICAL_BEND = 0.5
# More sites than this sharpen the fit no further. They would only chase trifles.
_MOST_SITES = 300_000
_MAX_WRONG = 0.45
_MAX_LOG_RATIO = 12  # to the oldest size, which keeps the solver within its accuracy
_MAX_STEPS = 200
_NEGLIGIBLE_GAIN = 1e-6
_NEGLIGIBLE_WEIGHT = 1e-20


def epoch_starts(n: int) -> np.ndarray:
    """Each epoch's younger end, on the coalescent's clock."""
    first = min(_FIRST_END / n, _LAST_START / 10)
    count = math.ceil(_EPOCHS_PER_E_FOLD * math.log(_LAST_START / first))
    return np.append(0, np.geomspace(first, _LAST_START, count + 1))


@functools.lru_cache(maxsize=4)
def epoch_lengths(n: int) -> np.ndarray:
    """Entry [b, e] is the branch length above b samples for each genome of epoch e.

    By Polanski and Kimmel (2003) that length is the sum over j of W[b, j] times the wait
    for the first of j lineages to meet. An epoch from s to t adds to that wait
    (exp(-r s) - exp(-r t)) / r for each genome, where r = j (j - 1) / 2.
    """
    starts = epoch_starts(n)
    b = np.arange(n + 1)
    weights = np.full(n + 1, 6 / (n + 1))
    following = 30 * (n - 2 * b) / ((n + 1) * (n + 2))
    lengths = np.zeros((n + 1, len(starts)))
    for j in range(2, n + 1):
        rate = j * (j - 1) / 2
        waits = -np.diff(np.exp(-rate * starts), append=0) / rate
        lengths += np.outer(weights, waits)
        back = (1 + j) * (n - j) / (2 * j - 1) * weights
        onward = (3 + 2 * j) / (j * (n + j + 1)) * ((n - 2 * b) * following - back)
        weights, following = following, onward
        weights[[0, -1]] = following[[0, -1]] = 0
        if max(np.abs(weights).max(), np.abs(following).max()) < _NEGLIGIBLE_WEIGHT:
            break
    lengths[[0, -1]] = 0
    return np.maximum(lengths, 0)  # rounding leaves dust where an epoch adds nothing


@dataclasses.dataclass(frozen=True)
class History:
    starts: np.ndarray
    #: Youngest first, relative to the oldest.
    sizes: np.ndarray
    log_ratio_errors: np.ndarray
    #: For sizes on the scale that a known mutation rate sets.
    log_size_errors: np.ndarray
    #: The share of wrong ancestors, and its standard error if it was fitted.
    wrong: float
    wrong_error: float
    #: The length of branches in each class that the fit used, per genome of the oldest
    #: epoch.
    lengths: np.ndarray
    converged: bool

    def graph(self, oldest_size: float, ploidy: int, time: float) -> demes.Graph:
        """The history for samples of this age, in generations."""
        sizes = oldest_size * self.sizes
        ends = np.append(0, np.cumsum(ploidy * sizes[:-1] * np.diff(self.starts)))
        ends[1:] += time
        epochs = [
            {"start_size": size, "end_time": end}
            for size, end in zip(sizes.tolist(), ends.tolist(), strict=True)
        ]
        builder = demes.Builder()
        builder.add_deme(DEME, epochs=epochs[::-1])
        return builder.resolve()


class _State(NamedTuple):
    # The log sizes but the oldest, and then the share of wrong ancestors.
    point: np.ndarray
    cost: float
    lengths: np.ndarray
    slopes: np.ndarray  # of each class's log probability
    total_slopes: np.ndarray  # of the log of the total length


class _Problem:
    """Minimise the negative log likelihood, plus a penalty on roughness."""

    def __init__(self, data: Classes, distortion: np.ndarray | None) -> None:
        by_epoch = epoch_lengths(data.n).T
        if distortion is not None:
            by_epoch = by_epoch * distortion
        self._right = data.select(by_epoch).T
        self._flipped = data.select(by_epoch[:, ::-1]).T - self._right
        self.counts = data.counts * min(1, _MOST_SITES / data.counts.sum())
        identity = np.eye(len(by_epoch))
        roughness = np.vstack(
            [
                np.diff(identity, 1, axis=0) / _TYPICAL_STEP,
                np.diff(identity, 2, axis=0) / _TYPICAL_BEND,
            ]
        )
        roughness[:, -1] = 0  # that place holds the share, as the oldest log size is 0
        self._penalty = roughness.T @ roughness

    def at(self, point: np.ndarray) -> _State:
        sizes = np.exp(np.append(point[:-1], 0))
        parts = (self._right + point[-1] * self._flipped) * sizes
        lengths = parts.sum(axis=1)
        changes = np.column_stack([parts[:, :-1], self._flipped @ sizes])
        total_slopes = changes.sum(axis=0) / lengths.sum()
        slopes = changes / lengths[:, None] - total_slopes
        cost = point @ self._penalty @ point / 2
        cost -= self.counts @ np.log(lengths / lengths.sum())
        return _State(point, float(cost), lengths, slopes, total_slopes)

    def score_and_information(self, state: _State) -> tuple[np.ndarray, np.ndarray]:
        expected = self.counts.sum() * state.lengths / state.lengths.sum()
        score = self.counts @ state.slopes - self._penalty @ state.point
        return score, (state.slopes.T * expected) @ state.slopes + self._penalty


def fit_history(
    data: Classes, wrong: float | None, distortion: np.ndarray | None = None
) -> History:
    """Fisher scoring from a constant size. If ``wrong`` is ``None`` it is fitted too.

    :param distortion: What repeated mutations multiply each derived count by.
    """
    problem = _Problem(data, distortion)
    starts = epoch_starts(data.n)
    size = len(starts)
    lower = np.append(np.full(size - 1, -_MAX_LOG_RATIO), wrong or 0)
    upper = np.append(-lower[:-1], _MAX_WRONG if wrong is None else wrong)
    state = problem.at(np.append(np.zeros(size - 1), lower[-1]))
    converged = False
    for _ in range(_MAX_STEPS):
        score, information = problem.score_and_information(state)
        free = np.where(score > 0, state.point < upper, state.point > lower)
        step = np.zeros(size)
        step[free] = np.linalg.lstsq(information[np.ix_(free, free)], score[free])[0]
        step /= max(1, np.abs(step).max())
        trials = (
            problem.at(np.clip(state.point + step / 2**halvings, lower, upper))
            for halvings in range(20)
        )
        better = next((trial for trial in trials if trial.cost < state.cost), state)
        converged = state.cost - better.cost < _NEGLIGIBLE_GAIN
        state = better
        if converged:
            break
    _, information = problem.score_and_information(state)
    fitted = slice(size if wrong is None else size - 1)
    covariance = np.zeros((size, size))
    covariance[fitted, fitted] = np.linalg.pinv(information[fitted, fitted])
    errors = np.sqrt(covariance.diagonal())
    # A size is its ratio to the oldest, times the number of sites over the total length.
    size_slopes = np.diag(np.append(np.ones(size - 1), 0)) - state.total_slopes
    size_variances = (size_slopes @ covariance * size_slopes).sum(axis=1)
    return History(
        starts=starts,
        sizes=np.exp(np.append(state.point[:-1], 0)),
        log_ratio_errors=np.append(errors[:-1], 0),
        log_size_errors=np.sqrt(size_variances + 1 / data.counts.sum()),
        wrong=float(state.point[-1]),
        wrong_error=float(errors[-1]),
        lengths=state.lengths,
        converged=converged,
    )
