"""Krogstad's exponential Runge-Kutta method, with drift as the part that is exact."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from .equations import Equations, State
from .modes import Modes
from .plan import Step

_SERIES_BELOW = 0.1  # where the recurrence for φ starts to cancel
_SERIES = [1 / math.factorial(k + 3) for k in range(8, -1, -1)]


def advanced(equations: Equations, state: State, step: Step) -> State:
    """The state at the step's young end, from that at its old end."""
    interval = step.interval
    if step.old == math.inf:
        return _equilibrium(equations, state, step)
    length = step.old - step.young
    middle = step.young + length / 2
    usual = interval.coalescence(middle)

    def rest(stage: State, time: float) -> State:
        coalescence = interval.coalescence(time)
        change = equations.forcing(stage, coalescence, interval.migration)
        if (coalescence != usual).any():
            extra = _decay(step.degrees, coalescence - usual)
            for modes, total, moments in zip(
                equations.bases, change, stage, strict=True
            ):
                total -= _by_mode(modes, extra) * moments
        return change

    def combined(*terms: tuple[np.ndarray, State]) -> State:
        return list(_weighted_sums(equations.bases, terms))

    exponent = -length * _decay(step.degrees, usual)
    (half, whole), (half_1, phi_1), (half_2, phi_2), (_, phi_3) = _phi(
        np.stack([exponent / 2, exponent]), length
    )
    first = rest(state, step.old)
    second = rest(combined((half, state), (half_1 / 2, first)), middle)
    stage = combined((half, state), (half_1 / 2 - half_2, first), (half_2, second))
    third = rest(stage, middle)
    stage = combined((whole, state), (phi_1 - 2 * phi_2, first), (2 * phi_2, third))
    fourth = rest(stage, step.young)
    return combined(
        (whole, state),
        (phi_1 - 3 * phi_2 + 4 * phi_3, first),
        (2 * phi_2 - 4 * phi_3, second),
        (2 * phi_2 - 4 * phi_3, third),
        (4 * phi_3 - phi_2, fourth),
    )


def _equilibrium(equations: Equations, state: State, step: Step) -> State:
    """Modes that never decay hold only what is lost or fixed, and are left at 0."""
    coalescence = step.interval.coalescence(step.young)
    decay = _decay(step.degrees, coalescence)
    lifetime = np.divide(1, decay, out=np.zeros_like(decay), where=decay > 0)
    for index, modes in enumerate(equations.bases):  # single feeds the pairs
        inflow = equations.forcing(state, coalescence, step.interval.migration)
        state[index] = _by_mode(modes, lifetime) * inflow[index]
    return state


def _decay(degrees: np.ndarray, coalescence: np.ndarray) -> np.ndarray:
    """The rate of decay, by the degree in each place."""
    by_place = [
        rate * np.arange(degree + 1) * np.arange(-1, degree) / 2
        for degree, rate in zip(degrees, coalescence, strict=True)
    ]
    return functools.reduce(np.add.outer, by_place)


def _by_mode(modes: Modes, by_degree: np.ndarray) -> np.ndarray:
    if modes.num_derived == 1:
        return by_degree
    for axis, length in reversed(list(enumerate(by_degree.shape))):
        if length > 1:
            by_degree = by_degree.take(modes.degree[: modes.count(length - 1)], axis)
    return by_degree


def _weighted_sums(
    bases: list[Modes], terms: tuple[tuple[np.ndarray, State], ...]
) -> Iterator[np.ndarray]:
    for index, modes in enumerate(bases):
        parts = (_by_mode(modes, weight) * state[index] for weight, state in terms)
        total = next(parts)
        for part in parts:
            total += part
        yield total


def _phi(z: np.ndarray, scale: float) -> tuple[np.ndarray, ...]:
    """exp(z), and the scale times φ_1, φ_2 and φ_3, where φ_k = 1 / k! + z φ_(k+1)."""
    is_small = z > -_SERIES_BELOW
    safe = np.where(is_small, -1.0, z)
    phi_1 = np.expm1(safe) / safe
    phi_2 = (phi_1 - 1) / safe
    phi_3 = (phi_2 - 1 / 2) / safe
    small = z[is_small]
    phi_3[is_small] = np.polyval(_SERIES, small)
    phi_2[is_small] = 1 / 2 + small * phi_3[is_small]
    phi_1[is_small] = 1 + small * phi_2[is_small]
    return np.exp(z), scale * phi_1, scale * phi_2, scale * phi_3
