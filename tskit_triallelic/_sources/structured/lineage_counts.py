"""How many of the samples' lineages each place may hold, back through time.

Each place has its own chain, which takes migrants at the others' mean rate. That is
far cheaper than the joint chain, and spreads the counts more widely, so it errs
towards too many.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ..._support.jit import kernel
from .timeline import Move

FEWEST = 3  # genomes that can show three alleles
_NEGLIGIBLE = 1e-15
# Euler's method allows one event in a substep, so it needs many to keep the tails.
_EVENTS_PER_SUBSTEP = 0.1
_FEWEST_SUBSTEPS = 32


class LineageCounts:
    def __init__(self, lineages: Sequence[int], risk: float) -> None:
        self._risk = risk
        self._chances = np.eye(sum(lineages) + 1)[list(lineages)]
        #: By their two places, the ordered pairs of genomes that have not coalesced.
        self.pairs = np.outer(lineages, lineages) - np.diag(lineages) + 0.0

    def most(self) -> np.ndarray:
        """For each place, a count that is exceeded with no more than the risk."""
        return _most(self._chances, self._risk)

    def wait(self, time: float, coalescence: np.ndarray, migration: np.ndarray) -> None:
        _wait(self._chances, self.pairs, time, coalescence, migration)

    def move(self, move: Move) -> None:
        movers = np.trim_zeros(self._chances[move.place], "b").copy()
        self._chances[move.place] = 0
        self._chances[move.place, 0] = 1
        n = self._chances.shape[1] - 1
        for target in np.flatnonzero(move.shares):
            arrivals = _thinned(movers, move.shares[target])
            total = np.convolve(self._chances[target], arrivals)
            self._chances[target] = np.append(total[:n], total[n:].sum())
        destinations = np.eye(len(move.shares))
        destinations[move.place] = move.shares
        self.pairs = destinations.T @ self.pairs @ destinations


def _thinned(chances: np.ndarray, share: float) -> np.ndarray:
    kept = np.arange(len(chances))
    held = kept[:, None]
    lost = np.maximum(held - kept, 0)
    return chances @ (special.binom(held, kept) * share**kept * (1 - share) ** lost)


@kernel
def _most(chances: np.ndarray, risk: float) -> np.ndarray:
    most = np.zeros(len(chances), np.int64)
    for place in range(len(chances)):
        count = _highest(chances[place])
        tail = chances[place, count]
        while count > FEWEST and tail <= risk:
            count -= 1
            tail += chances[place, count]
        most[place] = count
    return most


@kernel
def _highest(chances: np.ndarray) -> int:
    count = len(chances) - 1
    while chances[count] < _NEGLIGIBLE:
        chances[count] = 0
        count -= 1
    return count


@kernel
def _wait(
    chances: np.ndarray,
    pairs: np.ndarray,
    time: float,
    coalescence: np.ndarray,
    migration: np.ndarray,
) -> None:
    places = range(len(chances))
    n = chances.shape[1] - 1
    highest = np.zeros(len(chances), np.int64)
    slowest = _EVENTS_PER_SUBSTEP * _FEWEST_SUBSTEPS / time
    while time > 0:
        inflow = np.zeros(len(chances))
        for u in places:
            highest[u] = _highest(chances[u])
            mean = 0.0
            for k in range(highest[u] + 1):
                mean += k * chances[u, k]
            for v in places:
                inflow[v] += mean * migration[u, v] * (u != v)
        fastest = slowest
        for u in places:
            loss = _loss(highest[u], coalescence[u], -migration[u, u])
            fastest = max(fastest, loss + inflow[u])
        step = min(time, _EVENTS_PER_SUBSTEP / fastest)
        for u in places:
            from_below = 0.0
            for k in range(min(highest[u] + 1, n) + 1):
                down = step * chances[u, k] * _loss(k, coalescence[u], -migration[u, u])
                up = step * chances[u, k] * inflow[u] * (k < n)
                chances[u, k] += from_below - down - up
                chances[u, max(k - 1, 0)] += down
                from_below = up
        _age_pairs(pairs, step, coalescence, migration)
        time -= step


@kernel
def _loss(count: int, coalescence: float, emigration: float) -> float:
    return count * ((count - 1) / 2 * coalescence + emigration)


@kernel
def _age_pairs(
    pairs: np.ndarray, step: float, coalescence: np.ndarray, migration: np.ndarray
) -> None:
    before = pairs.copy()
    for u in range(len(pairs)):
        for v in range(len(pairs)):
            for w in range(len(pairs)):
                moved = before[w, v] * migration[w, u] + before[u, w] * migration[w, v]
                pairs[u, v] += step * moved
        pairs[u, u] *= np.exp(-step * coalescence[u])
