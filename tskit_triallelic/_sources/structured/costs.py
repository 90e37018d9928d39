"""The memory and the time that a plan will take."""

import math
from collections.abc import Sequence

from .equations import NUM_STACKED
from .modes import num_modes
from .plan import Jump, Step
from .timeline import TooLarge

#: By method. Unasked, the solver takes little more memory than simulation would.
MAX_GIBIBYTES = {"exact": 4, "auto": 1}
MAX_GENOMES = 500  # in one place; binomial coefficients overflow at twice that
_COPIES_OF_STATE = 11  # stages and temporary arrays, besides one for each place
_COPIES_OF_MATRIX = 12
_STAGES_PER_STEP = 4
# Fitted to the section "structured" of the benchmarks.
_SECONDS_PER_STAGE = 2e-4
_SECONDS_PER_MOMENT_AND_PLACE = 1.4e-8
_SECONDS_PER_MOMENT_AND_MODE = 6e-11


def widest(item: Step | Jump) -> list[int]:
    """The most genomes that each place carries during this work."""
    degrees = item.degrees.tolist()
    if isinstance(item, Jump) and item.inherits is None:
        degrees[item.move.place] = max(degrees[item.move.place], int(item.num_drawn))
    return degrees


def check_memory(
    all_degrees: Sequence[Sequence[int]], num_derived: int, limit: float
) -> None:
    most = max(map(max, all_degrees))
    if most > MAX_GENOMES:
        raise TooLarge(f"The exact solver takes {MAX_GENOMES} genomes in a deme.")
    cells = _COPIES_OF_MATRIX * num_modes(most, num_derived) ** 2
    cells += max(
        (_COPIES_OF_STATE + sum(map(bool, degrees))) * _moments(degrees, num_derived)
        for degrees in all_degrees
    )
    gibibytes = 8 * cells / 2**30
    if gibibytes > limit:
        raise TooLarge(
            f"The exact solver would need {gibibytes:,.1f} GiB or more, and its limit "
            f"is {limit} GiB."
        )


def seconds(work: Sequence[Step | Jump], num_derived: int) -> float:
    total = 0.0
    for item in work:
        degrees = widest(item)
        if isinstance(item, Step):
            num_stages: float = _STAGES_PER_STEP
            has_flow = bool(item.interval.migration.any())
        else:
            has_flow = item.inherits is None
            num_stages = 1 + has_flow * item.num_drawn / 4  # the early ones are small
        lengths = [num_modes(degree, num_derived) for degree in degrees if degree]
        each = _SECONDS_PER_MOMENT_AND_PLACE * len(lengths)
        each += _SECONDS_PER_MOMENT_AND_MODE * sum(lengths) * has_flow
        total += num_stages * (
            _SECONDS_PER_STAGE + each * _moments(degrees, num_derived)
        )
    return total


def _moments(degrees: Sequence[int], num_derived: int) -> int:
    lengths = (num_modes(degree, num_derived) for degree in degrees)
    return NUM_STACKED[num_derived] * math.prod(lengths)
