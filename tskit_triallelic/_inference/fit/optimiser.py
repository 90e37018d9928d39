"""Fisher scoring within bounds, and the standard errors at its end."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .likelihood import Likelihood, NeedsSimulation
from .parameters import FRACTION, Parameters

_STEP = 1e-6
_SINGULAR = 1e-10


class Optimum(NamedTuple):
    point: np.ndarray
    terms: np.ndarray
    slopes: np.ndarray
    deviance: float
    on_bound: np.ndarray
    converged: bool


class Objective:
    def __init__(
        self, build: Callable[..., Any], parameters: Parameters, likelihood: Likelihood
    ) -> None:
        self._build, self._parameters, self._likelihood = build, parameters, likelihood
        self._last: tuple[bytes, np.ndarray | None] = b"", None

    def demography(self, point: np.ndarray) -> Any:
        values = self._parameters.values(point)
        values.pop(FRACTION, None)
        return self._build(**values)

    def terms(self, point: np.ndarray) -> np.ndarray:
        fraction = self._parameters.values(point).get(FRACTION, 0.0)
        return self._likelihood.terms(self.demography(point), fraction)

    def terms_if_valid(self, point: np.ndarray) -> np.ndarray | None:
        if point.tobytes() != self._last[0]:
            try:
                self._last = point.tobytes(), self.terms(point)
            except NeedsSimulation:
                raise
            except (ValueError, ArithmeticError):
                self._last = point.tobytes(), None
        return self._last[1]

    def _slopes(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        terms, bounds = self.terms_if_valid(point), self._parameters
        assert terms is not None
        slopes = np.zeros((len(terms), len(point)))
        for index in range(len(point)):
            for step in (
                _STEP,
                -_STEP,
            ):  # backwards, next to a bound or an invalid model
                moved = point + step * (np.arange(len(point)) == index)
                inside = bounds.lower[index] <= moved[index] <= bounds.upper[index]
                if inside and (other := self.terms_if_valid(moved)) is not None:
                    slopes[:, index] = (other - terms) / step
                    break
        return terms, slopes

    # scipy's bounded trust-region method takes only least squares. One residual carries
    # the deviance, and the Jacobian is built to give the score and the information.

    def _residuals(self, point: np.ndarray) -> np.ndarray:
        terms, residuals = self.terms_if_valid(point), np.zeros(len(point) + 1)
        residuals[0] = (
            np.inf if terms is None else np.sqrt(1 + self._likelihood.deviance(terms))
        )
        return residuals

    def _jacobian(self, point: np.ndarray) -> np.ndarray:
        terms, slopes = self._slopes(point)
        score, information = self._likelihood.score_and_information(terms, slopes)
        first_row = -score / np.sqrt(1 + self._likelihood.deviance(terms))
        values, vectors = np.linalg.eigh(information - np.outer(first_row, first_row))
        return np.vstack([first_row, (vectors * np.sqrt(np.abs(values))).T])

    def search(self, start: np.ndarray, max_iterations: int) -> Optimum | None:
        from scipy.optimize import least_squares

        lower, upper = self._parameters.lower, self._parameters.upper
        margin = 1e-9 * np.minimum(upper - lower, 1)
        start = np.clip(start, lower + margin, upper - margin)
        if self.terms_if_valid(start) is None:
            return None
        # scipy scales its first step by the size of the start, so begin at all ones.
        shift: Any = start - 1
        point = (
            shift
            + least_squares(
                lambda x: self._residuals(x + shift),
                np.ones(len(start)),
                lambda x: self._jacobian(x + shift),
                bounds=(lower - shift, upper - shift),
                ftol=1e-5 / self._likelihood.typical_deviance,
                xtol=1e-8,
                gtol=1e-5,
                max_nfev=max_iterations,
            ).x
        )
        terms, slopes = self._slopes(point)
        score, information = self._likelihood.score_and_information(terms, slopes)
        near = 1e-3 * np.minimum(upper - lower, 1)
        at_lower, at_upper = point - lower < near, upper - point < near
        free = ~(at_lower & (score < 0) | at_upper & (score > 0))
        # What a further step could gain. The added 1 keeps that step short.
        curvature = information[np.ix_(free, free)] + np.eye(free.sum())
        gain = score[free] @ np.linalg.solve(curvature, score[free]) / 2
        deviance = self._likelihood.deviance(terms)
        return Optimum(
            point, terms, slopes, deviance, at_lower | at_upper, bool(gain < 0.01)
        )


def inverse_information(information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pseudo-inverse, and which parameters lie along a direction with none."""
    values, vectors = np.linalg.eigh(information)
    known = values > _SINGULAR * max(values.max(), 1)
    inverse = (vectors[:, known] / values[known]) @ vectors[:, known].T
    return inverse, (np.abs(vectors[:, ~known]) > 1e-2).any(axis=1)
