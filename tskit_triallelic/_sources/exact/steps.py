"""Cutting a size history into time steps that keep the solver accurate."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._support.jit import kernel
from .radau import AT_PROBES, NODES, PROBES

_MAX_LOG_SIZE_CHANGE = 0.2
_MAX_SIZE_RATIO = 1e10
_PRECISION = 30  # what is less likely than exp(-_PRECISION) is left out
_FUNCTION_DEPTH = 28  # enough for a million-fold change, which is not known ahead
_MAX_FUNCTION_STEPS = 200_000


class Epoch(NamedTuple):
    """``t`` generations into it, the size is ``size * exp(-growth * t) + slope * t``."""

    duration: float
    size: float
    growth: float = 0.0
    slope: float = 0.0


class Steps(NamedTuple):
    lengths: np.ndarray  # generations
    genomes: np.ndarray  # ploidy times size, at the stages of each step
    final_genomes: float  # held for ever after the last step
    negligible: float  # a smaller chance of j lineages cannot affect any moment

    def stage_times(self, start: float = 0) -> np.ndarray:
        """The time of each entry of ``genomes``, in one flat array."""
        starts = start + np.cumsum(self.lengths) - self.lengths
        return (starts[:, None] + self.lengths[:, None] * NODES).ravel()


def steps_for_epochs(epochs: list[Epoch], n: int, ploidy: int) -> Steps:
    table = np.array(epochs, dtype=float)
    table[:, [1, 3]] *= ploidy
    ends = [_end_size(epoch) for epoch in epochs]
    sizes = np.ravel([[epoch.size for epoch in epochs], ends], order="F")
    lengths, genomes, final = _walk_epochs(table, n, _tail_depth(sizes), NODES)
    return Steps(lengths, genomes, final, _negligible(sizes))


def _end_size(epoch: Epoch) -> float:
    if math.isfinite(epoch.duration):
        size = _size_in_epoch(np.array(epoch, dtype=float), float(epoch.duration))
        return max(size, epoch.size / _MAX_SIZE_RATIO)
    # In a size that shrinks for ever, lineages have met by about this one.
    return min(epoch.size, 0.01 / epoch.growth) if epoch.growth > 0 else epoch.size


def _negligible(sizes: np.ndarray) -> float:
    return math.exp(-_PRECISION) / min(sizes.max() / sizes.min(), _MAX_SIZE_RATIO) ** 2


def _tail_depth(sizes: np.ndarray) -> float:
    """How far into their tails the probabilities matter, as a log.

    A second moment weights them by two sizes. Sizes that fall into the past only stress
    the early tail, where the method is more accurate than in the late one.
    """
    rise = (sizes / np.minimum.accumulate(sizes)).max()
    spread = sizes.max() / sizes.min()
    return 2 * math.log(min(max(rise, spread**0.75), _MAX_SIZE_RATIO))


@kernel
def _size_in_epoch(epoch: np.ndarray, time: float) -> float:
    return epoch[1] * math.exp(-epoch[2] * time) + epoch[3] * time


@kernel
def _coalescent_step(elapsed: float, n: int, depth: float) -> float:
    """A step in coalescent time, over which no tail that matters changes much.

    The scale is the standard deviation of the time of the current coalescence.
    """
    lineages = 1 / (1 / n + elapsed / 2)
    variance = 4 / 3 * (lineages**-3 - float(n) ** -3) + 4 / lineages**4
    step = min(math.sqrt(variance), 1.0) / math.sqrt(1.5 + 1.25 * depth)
    # At the very start and with few lineages, tails are exponential and not normal.
    return min(step, (elapsed + 1 / n**2) * 0.9 / (3 + depth))


@kernel
def _walk_epochs(
    epochs: np.ndarray, n: int, depth: float, nodes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    lengths = []
    genomes = []
    elapsed, size = 0.0, epochs[0, 1]
    for epoch in epochs:
        duration, size, growth, slope = epoch
        time = 0.0
        if math.isinf(duration) and growth == 0:
            break
        while time < duration and elapsed < _PRECISION + depth:
            length = min(
                duration - time,
                _coalescent_step(elapsed, n, depth) * size,
                _MAX_LOG_SIZE_CHANGE / (abs(growth) + abs(slope) / size),
            )
            lengths.append(length)
            for node in nodes:
                genomes.append(_size_in_epoch(epoch, time + node * length))
            elapsed += 2 * length / (size + genomes[-1])
            time = duration if length == duration - time else time + length
            size = genomes[-1]
        if time < duration:
            break
    return np.array(lengths), np.array(genomes).reshape(-1, len(nodes)), size


def steps_for_function(size_at: Callable[[float], float], n: int, ploidy: int) -> Steps:
    """Step through N(t), halving any step that a polynomial does not describe.

    The halving closes in on jumps and kinks, so N(t) need not be smooth.
    """
    points = np.append(NODES, PROBES)
    lengths: list[float] = []
    stages: list[np.ndarray] = []
    time = elapsed = 0.0
    size = ploidy * _checked_size(size_at, 0.0)
    length = smallest = min(1.0, size / n**2)
    while elapsed < _PRECISION + _FUNCTION_DEPTH:
        # Growing slowly with time makes it unlikely to step over a short bottleneck.
        length = min(
            2 * length,
            _coalescent_step(elapsed, n, _FUNCTION_DEPTH / 4) * size,
            max(1.0, time / 8),
        )
        if _coalescent_step(elapsed, n, 0.0) * size < 1e-12 * time:
            raise ValueError(
                f"N(t) is falling to zero at {time:g} generations ago, but must stay "
                "positive. Bound the function."
            )
        while True:
            times = (time + length * points).tolist()
            sizes = ploidy * np.array([_checked_size(size_at, t) for t in times])
            at_nodes, at_probes = sizes[: len(NODES)], sizes[len(NODES) :]
            misfit = np.abs(AT_PROBES @ (1 / at_nodes) * at_probes - 1).max()
            scale = max(time, smallest)
            if length < 1e-13 * scale or (
                misfit * length < 1e-9 * scale
                and sizes.max() < sizes.min() * math.exp(2 * _MAX_LOG_SIZE_CHANGE)
            ):
                break
            length /= 2
        lengths.append(length)
        stages.append(at_nodes)
        time, size = time + length, at_nodes[-1]
        elapsed += length / at_nodes.mean()
        if max(time, size) > 1e30:
            raise ValueError(
                "N(t) grows so fast into the past that the samples may never "
                "coalesce. Remember that t is in generations ago, and bound the size."
            )
        if len(lengths) > _MAX_FUNCTION_STEPS:
            raise ValueError(
                f"N(t) changes too often to follow in {_MAX_FUNCTION_STEPS:,} steps. "
                "Smooth it, or give it as a demes graph."
            )
    negligible = _negligible(np.ravel(stages))
    return Steps(np.array(lengths), np.array(stages), size, negligible)


def _checked_size(size_at: Callable[[float], float], time: float) -> float:
    try:
        value = size_at(time)
    except OverflowError:
        value = math.inf
    size = math.nan if value is None else float(value)
    if not 0 < size < math.inf:
        raise ValueError(
            f"N(t) is {value} at {time:g} generations ago, but must be positive and "
            "finite until the samples have coalesced. Bound the function."
        )
    return size
