"""E[T_k] and E[T_j T_k] from the forward equations of the lineage count.

Let p_j be the chance of j lineages, and Y_jk the expected time spent so far with k
lineages on the event that there are j now. Both flow from j + 1 down to j, and Y_jj
also gains p_j. E[T_j] is the integral of p_j, and E[T_j T_k] that of Y_jk, doubled
if j = k. Only a band of j has any probability at one time.
"""

import numpy as np

from ..._support.feedback import progress_bar
from ..._support.jit import kernel
from .radau import INTEGRALS, STAGES
from .steps import Steps

_STEPS_PER_CALL = 16  # Python regains control between calls, so Ctrl-C works
_COLUMNS = 256
_OWN, _SOURCE = STAGES, STAGES + 1  # inputs after the stages of level j + 1
_INTEGRAL = STAGES  # the output after the stages of level j


def solve(
    steps: Steps, n: int, *, with_second: bool = True, progress: bool | None = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return both moments. The second is empty unless asked for."""
    size = n + 1 if with_second else 0
    chance, first = np.zeros((2, n + 1))
    spent, second = np.zeros((size, size)), np.zeros((size, size))
    state = chance, first, spent, second
    transfers = np.empty((_STEPS_PER_CALL, size, STAGES + 2, STAGES + 1))
    chance[n] = 1
    starts = range(0, len(steps.lengths), _STEPS_PER_CALL)
    with progress_bar(progress, "Solving", len(starts), "blocks") as bar:
        for start in starts:
            block = slice(start, start + _STEPS_PER_CALL)
            _advance(
                steps.lengths[block],
                steps.genomes[block],
                steps.negligible,
                INTEGRALS,
                transfers,
                *state,
            )
            bar.update()
    _finish_at_constant_size(steps.final_genomes, *state)
    return first, second


@kernel
def _pairs(lineages: int) -> float:
    return lineages * (lineages - 1) / 2


@kernel
def _advance(
    lengths: np.ndarray,
    genomes: np.ndarray,
    negligible: float,
    integrals: np.ndarray,
    transfers: np.ndarray,
    chance: np.ndarray,
    first: np.ndarray,
    spent: np.ndarray,
    second: np.ndarray,
) -> None:
    """Take collocation steps. The equations are bidiagonal, so j is solved in turn."""
    factors = np.empty((STAGES, STAGES))
    stages = np.zeros((len(chance) + 1, STAGES))
    tops, bottoms = np.empty((2, len(lengths)), np.int64)
    top = len(chance) - 1
    for step in range(len(lengths)):
        integral = lengths[step] * integrals
        pair_hazard = integral / genomes[step]
        while top >= 2 and abs(chance[top]) < negligible:
            chance[top] = 0
            for s in range(STAGES):
                stages[top, s] = 0
            top -= 1
        j = top
        while j >= 2 and (chance[j] != 0 or abs(chance[j + 1]) >= negligible):
            _step_chance(pair_hazard, j, chance[j], factors, stages[j + 1], stages[j])
            chance[j] = stages[j, -1]
            first[j] += _dot(integral, STAGES - 1, stages[j])
            if len(spent):
                transfer = transfers[step, top - j]
                _fill_transfer(pair_hazard, integral, j, factors, stages[j], transfer)
            j -= 1
        tops[step], bottoms[step] = top, j + 1
    # A block of columns takes all these steps in turn, while it is in the cache.
    for start in range(bottoms.min(), len(spent), _COLUMNS):
        for step in range(len(lengths)):
            _step_columns(
                transfers[step], bottoms[step], tops[step], start, spent, second
            )


@kernel(allocates=False)
def _step_chance(
    pair_hazard: np.ndarray,
    j: int,
    chance: float,
    factors: np.ndarray,
    stages_above: np.ndarray,
    stages: np.ndarray,
) -> None:
    _factorise(pair_hazard, _pairs(j), factors)
    for s in range(STAGES):
        stages[s] = chance + _pairs(j + 1) * _dot(pair_hazard, s, stages_above)
    _solve(factors, stages)


@kernel(allocates=False)
def _fill_transfer(
    pair_hazard: np.ndarray,
    integral: np.ndarray,
    j: int,
    factors: np.ndarray,
    stages: np.ndarray,
    transfer: np.ndarray,
) -> None:
    """How the stages of Y_jk and their integral respond to each input, for any k."""
    for s in range(STAGES):
        for r in range(STAGES):
            transfer[r, s] = _pairs(j + 1) * pair_hazard[s, r]
        transfer[_OWN, s] = 1
        transfer[_SOURCE, s] = _dot(integral, s, stages)
    for response in transfer:
        _solve(factors, response)
        response[_INTEGRAL] = _dot(integral, STAGES - 1, response)


@kernel
def _step_columns(
    transfers: np.ndarray,
    bottom: int,
    top: int,
    start: int,
    spent: np.ndarray,
    second: np.ndarray,
) -> None:
    """Step Y for a block of k. It is zero for k < j."""
    width = min(_COLUMNS, len(spent) - start)
    inputs, outputs = np.zeros((STAGES + 1, width)), np.zeros((STAGES + 1, width))
    for j in range(min(top, start + width - 1), bottom - 1, -1):
        values, moments = spent[j, start:], second[j, start:]
        for k in range(width):
            inputs[_OWN, k] = values[k]
        np.dot(transfers[top - j, :_SOURCE].T, inputs, outputs)
        for s in range(STAGES + 1 if j >= start else 0):
            outputs[s, j - start] += transfers[top - j, _SOURCE, s]
        for k in range(width):
            values[k] = outputs[STAGES - 1, k]
            moments[k] += outputs[_INTEGRAL, k]
        inputs, outputs = outputs, inputs


@kernel(allocates=False)
def _dot(matrix: np.ndarray, row: int, vector: np.ndarray) -> float:
    total = 0.0
    for column in range(STAGES):
        total += matrix[row, column] * vector[column]
    return total


@kernel(allocates=False)
def _factorise(hazard: np.ndarray, rate: float, factors: np.ndarray) -> None:
    """LU factors of I + rate * hazard, with the pivots inverted."""
    for row in range(STAGES):
        for column in range(STAGES):
            factors[row, column] = rate * hazard[row, column] + (row == column)
    for pivot in range(STAGES):
        factors[pivot, pivot] = 1 / factors[pivot, pivot]
        for row in range(pivot + 1, STAGES):
            factors[row, pivot] *= factors[pivot, pivot]
            for column in range(pivot + 1, STAGES):
                factors[row, column] -= factors[row, pivot] * factors[pivot, column]


@kernel(allocates=False)
def _solve(factors: np.ndarray, vector: np.ndarray) -> None:
    for row in range(STAGES):
        for column in range(row):
            vector[row] -= factors[row, column] * vector[column]
    for row in range(STAGES - 1, -1, -1):
        for column in range(row + 1, STAGES):
            vector[row] -= factors[row, column] * vector[column]
        vector[row] *= factors[row, row]


@kernel
def _finish_at_constant_size(
    genomes: float,
    chance: np.ndarray,
    first: np.ndarray,
    spent: np.ndarray,
    second: np.ndarray,
) -> None:
    """Add the rest of time, in which each level lasts an independent exponential."""
    reaches, spent_on_reaching = 0.0, np.zeros(len(chance))
    for j in range(len(chance) - 1, 1, -1):
        mean = genomes / _pairs(j)
        reaches += chance[j]
        first[j] += reaches * mean
        spent_on_reaching[j] = reaches * mean
        for k in range(j, len(spent)):
            if chance[j] != 0:
                spent_on_reaching[k] += spent[j, k]
            second[j, k] += spent_on_reaching[k] * mean
            second[k, j] += second[j, k]  # mirrors, and doubles the diagonal
