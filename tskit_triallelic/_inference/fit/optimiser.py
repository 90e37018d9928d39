"""Fisher scoring within bounds, and the standard errors at its end."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._sources.demography import DemographyLike
from .likelihood import Likelihood, NeedsSimulation
from .parameters import FRACTION, MISIDENTIFICATION, Parameters

# Distances are in search coordinates, where 1 is about a parameter's own size.
_STEP = 1e-6  # for finite differences: well above the solver's rounding
_INSIDE = 1e-9  # scipy needs a start strictly within the bounds
_NEAR_BOUND = 1e-3  # its steps approach a bound without ever reaching it
# The search stops at changes far below the 1 in deviance of one standard error.
_DEVIANCE_TOLERANCE = 1e-5
_POINT_TOLERANCE = 1e-8
_SCORE_TOLERANCE = 1e-5
_CONVERGED_GAIN = 0.01  # in log likelihood: about a seventh of a standard error
_SINGULAR = 1e-10  # an eigenvalue this far below the largest is numerical noise
_LEAST_LOADING = 1e-2  # a smaller part in such a direction is noise too


class Optimum(NamedTuple):
    """Where one search ended."""

    point: np.ndarray  # search coordinates, of shape (num_parameters,)
    terms: np.ndarray  # the likelihood's terms there, of shape (num_terms,)
    slopes: np.ndarray  # their derivatives, of shape (num_terms, num_parameters)
    deviance: float
    on_bound: np.ndarray  # whether each parameter is at one of its bounds
    converged: bool


class Objective:
    """The likelihood as a function of the search coordinates.

    :param build: A function from the named parameters to a demography.
    :param parameters: Their names, bounds and coordinates.
    :param likelihood: The likelihood of the data under a demography.
    """

    def __init__(
        self,
        build: Callable[..., DemographyLike],
        parameters: Parameters,
        likelihood: Likelihood,
    ) -> None:
        self._build = build
        self._parameters = parameters
        self._likelihood = likelihood
        self._last: tuple[bytes, np.ndarray | None] = b"", None

    def demography(self, point: np.ndarray) -> DemographyLike:
        """Build the model.

        :param point: Search coordinates, of shape ``(num_parameters,)``.
        :return: The demography at that point.
        """
        values = self._parameters.values(point)
        values.pop(FRACTION, None)
        values.pop(MISIDENTIFICATION, None)
        return self._build(**values)

    def terms(self, point: np.ndarray) -> np.ndarray:
        """Evaluate the likelihood. An invalid model raises its own error.

        :param point: Search coordinates, of shape ``(num_parameters,)``.
        :return: Its terms, as natural logarithms of shape ``(num_terms,)``.
        """
        values = self._parameters.values(point)
        return self._likelihood.terms(
            self.demography(point),
            values.get(FRACTION, 0.0),
            values.get(MISIDENTIFICATION),
        )

    def terms_if_valid(self, point: np.ndarray) -> np.ndarray | None:
        """Evaluate the likelihood, remembering the last point.

        :param point: Search coordinates, of shape ``(num_parameters,)``.
        :return: As for :meth:`terms`, or ``None`` if the model is invalid there.
        """
        if point.tobytes() != self._last[0]:
            try:
                self._last = point.tobytes(), self.terms(point)
            except NeedsSimulation:
                raise
            except (ValueError, ArithmeticError):
                self._last = point.tobytes(), None
        return self._last[1]

    def _slopes(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        terms = self.terms_if_valid(point)
        bounds = self._parameters
        assert terms is not None
        slopes = np.zeros((len(terms), len(point)))
        for index in range(len(point)):
            # Step backwards next to a bound or an invalid model.
            for step in (_STEP, -_STEP):
                moved = point.copy()
                moved[index] += step
                if not bounds.lower[index] <= moved[index] <= bounds.upper[index]:
                    continue
                other = self.terms_if_valid(moved)
                if other is not None:
                    slopes[:, index] = (other - terms) / step
                    break
        return terms, slopes

    # scipy's bounded trust-region method takes only least squares. One residual carries
    # the deviance, and the Jacobian is built to give the score and the information.

    def _residuals(self, point: np.ndarray) -> np.ndarray:
        terms = self.terms_if_valid(point)
        residuals = np.zeros(len(point) + 1)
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
        """Climb to a maximum of the likelihood.

        :param start: Search coordinates, of shape ``(num_parameters,)``.
        :param max_iterations: The most steps to try.
        :return: Where the search ended, or ``None`` if the start is an invalid model.
        """
        point = self._climb(start, np.ones(len(start), bool), max_iterations)
        return None if point is None else self._optimum(point)

    def least_deviance(
        self, start: np.ndarray, held: int, max_iterations: int
    ) -> float | None:
        """Fit all the parameters but one.

        :param start: Search coordinates, of shape ``(num_parameters,)``.
        :param held: The index of the one that stays at its start.
        :param max_iterations: The most steps to try.
        :return: The deviance reached, or ``None`` if the start is an invalid model.
        """
        point = self._climb(start, np.arange(len(start)) != held, max_iterations)
        terms = None if point is None else self.terms_if_valid(point)
        return None if terms is None else self._likelihood.deviance(terms)

    def _climb(
        self, start: np.ndarray, is_free: np.ndarray, max_iterations: int
    ) -> np.ndarray | None:
        from scipy.optimize import least_squares

        lower, upper = self._parameters.lower, self._parameters.upper
        margin = _INSIDE * np.minimum(upper - lower, 1)
        start = np.clip(start, lower + margin, upper - margin)
        if self.terms_if_valid(start) is None:
            return None
        if not is_free.any():
            return start
        # scipy scales its first step by the size of the start, so begin at all ones.
        shift = start - 1

        def point(free: np.ndarray) -> np.ndarray:
            result = start.copy()
            result[is_free] = free + shift[is_free]
            return result

        solution = least_squares(
            lambda free: self._residuals(point(free)),
            np.ones(is_free.sum()),
            lambda free: self._jacobian(point(free))[:, is_free],
            bounds=((lower - shift)[is_free], (upper - shift)[is_free]),
            ftol=_DEVIANCE_TOLERANCE / self._likelihood.typical_deviance,
            xtol=_POINT_TOLERANCE,
            gtol=_SCORE_TOLERANCE,
            max_nfev=max_iterations,
        )
        return point(solution.x)

    def _optimum(self, point: np.ndarray) -> Optimum:
        lower, upper = self._parameters.lower, self._parameters.upper
        terms, slopes = self._slopes(point)
        score, information = self._likelihood.score_and_information(terms, slopes)
        near = _NEAR_BOUND * np.minimum(upper - lower, 1)
        at_lower = point - lower < near
        at_upper = upper - point < near
        free = ~((at_lower & (score < 0)) | (at_upper & (score > 0)))
        # What a further step could gain. The added 1 keeps that step short.
        curvature = information[np.ix_(free, free)] + np.eye(free.sum())
        gain = score[free] @ np.linalg.solve(curvature, score[free]) / 2
        deviance = self._likelihood.deviance(terms)
        return Optimum(
            point,
            terms,
            slopes,
            deviance,
            at_lower | at_upper,
            bool(gain < _CONVERGED_GAIN),
        )


def inverse_information(information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Invert the information along the directions in which there is any.

    :param information: Symmetric, of shape ``(num_parameters, num_parameters)``.
    :return: The pseudo-inverse, and a mask of shape ``(num_parameters,)`` of the
        parameters that lie along a direction with no information.
    """
    values, vectors = np.linalg.eigh(information)
    known = values > _SINGULAR * max(values.max(), 1)
    inverse = (vectors[:, known] / values[known]) @ vectors[:, known].T
    return inverse, (np.abs(vectors[:, ~known]) > _LEAST_LOADING).any(axis=1)
