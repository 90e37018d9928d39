"""The solver's steps, and the genomes that each place carries in each of them.

The equations are exact unless a place holds more lineages than it carries genomes.
Planning goes back in time, and is quick, so the cost is known before any solving.
"""

import math
from typing import NamedTuple

import numpy as np

from .lineage_counts import FEWEST, LineageCounts
from .timeline import Interval, Move, Timeline, TooLarge, Unsolvable

# These turn a tolerance into settings. tests/sources/test_structured.py holds them.
_RISK_PER_TOLERANCE = 0.03
_UNCOALESCED_PER_TOLERANCE = 1e-4
_PACE_AT_TOLERANCE_1 = 3.0
_SLOWEST = 1e-15  # a rate for when nothing can happen, which keeps a step finite
MAX_STEPS = 20_000
# A move's rounding errors double with each genome, and stay in the highest modes
# only up to about here.
MAX_MOVED = 70


class Step(NamedTuple):
    """Time passes. If ``old`` is infinite, one deme is at its equilibrium."""

    degrees: np.ndarray  # the genomes that each place carries
    interval: Interval
    young: float
    old: float


class Jump(NamedTuple):
    """A move, seen forwards: its place draws ``num_drawn`` genomes afresh."""

    degrees: np.ndarray
    move: Move
    num_drawn: int
    #: The place whose axis it takes over, if that is its one source and ends here.
    inherits: int | None


def plan(timeline: Timeline, tolerance: float) -> list[Step | Jump]:
    """The work, from the oldest to the youngest."""
    counts = LineageCounts(timeline.lineages, _RISK_PER_TOLERANCE * tolerance)
    pace = _PACE_AT_TOLERANCE_1 * tolerance**0.25  # the method is of fourth order
    work: list[Step | Jump] = []
    last_sampled = 0.0
    for item in timeline:
        if isinstance(item, Move):
            work += _jump(counts, item)
            if item.place >= timeline.num_demes:
                last_sampled = item.time
            continue
        interval, time, end = item
        while time < end:
            degrees = counts.most()
            if counts.pairs.sum() < _UNCOALESCED_PER_TOLERANCE * tolerance:
                return work[::-1]
            _check(timeline, interval, degrees, len(work))
            if end == math.inf and _is_one_constant_deme(interval, degrees):
                return [Step(degrees, interval, time, end), *work[::-1]]
            length = pace / _fastest_rate(interval, degrees, time, time - last_sampled)
            old = _next_time(time, length, end)
            middle = interval.coalescence((time + old) / 2)
            counts.wait(old - time, middle, interval.migration)
            work.append(Step(np.maximum(degrees, counts.most()), interval, time, old))
            time = old
    raise AssertionError("the last interval has no end")


def _jump(counts: LineageCounts, move: Move) -> list[Jump]:
    young = counts.most()
    num_drawn = young[move.place]
    if num_drawn == 0:
        return []
    counts.move(move)
    targets = np.flatnonzero(move.shares)
    inherits = targets[0] if len(targets) == 1 and young[targets[0]] == 0 else None
    if inherits is None and num_drawn > MAX_MOVED:
        raise TooLarge(
            f"{num_drawn} lineages may take part in the event {move.time:g} generations "
            f"ago, and the exact solver can follow {MAX_MOVED}."
        )
    return [Jump(counts.most(), move, num_drawn, inherits)]


def _check(
    timeline: Timeline, interval: Interval, degrees: np.ndarray, num_steps: int
) -> None:
    if num_steps > MAX_STEPS:
        raise Unsolvable(
            f"The exact solver would need over {MAX_STEPS:,} steps. Migration is very "
            "strong or very weak, or a deme is tiny for a long time."
        )
    may_hold = (degrees > 0) | _is_entered(interval, degrees)
    for deme, name in enumerate(timeline.names):
        if may_hold[deme] and interval.genomes[deme] == math.inf:
            raise Unsolvable(
                f"Lineages can be in {name!r} {interval.young:g} generations ago, when "
                "it is inactive or has no size. Check the model's migration."
            )


def _is_entered(interval: Interval, degrees: np.ndarray) -> np.ndarray:
    return degrees @ np.maximum(interval.migration, 0) > 0


def _is_one_constant_deme(interval: Interval, degrees: np.ndarray) -> bool:
    deme, *others = np.flatnonzero(degrees)
    return not (others or interval.growth[deme] or interval.migration[deme, deme])


def _fastest_rate(
    interval: Interval, degrees: np.ndarray, time: float, since_sampled: float
) -> float:
    genomes = np.maximum(degrees, FEWEST * _is_entered(interval, degrees))
    drift = np.maximum(genomes - 1, 0) / 2 * interval.coalescence(time)
    # Just after sampling, lineages coalesce faster than their number falls.
    first_events = genomes @ drift
    return max(
        first_events / (1 + first_events * since_sampled),
        drift.max(),
        2 * interval.size_change(time)[genomes > 0].max(),
        -genomes @ interval.migration.diagonal() / 2,
        _SLOWEST,
    )


def _next_time(time: float, length: float, end: float) -> float:
    """Steps of about that length share the rest of an interval evenly."""
    if end == math.inf:
        return time + length
    num_steps = math.ceil((end - time) / length)
    return end if num_steps == 1 else time + (end - time) / num_steps
