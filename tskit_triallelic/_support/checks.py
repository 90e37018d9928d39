"""Argument checks. Each error names the argument, its value and the way out."""

import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .naming import as_typed


def whole_number(name: str, value: object, minimum: int) -> int:
    name = as_typed(name)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    number: Any = value
    if not math.isfinite(number) or number != int(number) or number < minimum:
        raise ValueError(
            f"{name} is {value}, but must be a whole number, {minimum} or more."
        )
    return int(number)


def number_in(
    name: str, value: object, low: float, high: float = math.inf, ends: str = "[]"
) -> float:
    """Return a finite ``value`` in the interval, whose brackets are ``ends``."""
    name = as_typed(name)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    number = float(value)
    above = number >= low if ends[0] == "[" else number > low
    below = number <= high if ends[1] == "]" else number < high
    if not (above and below and math.isfinite(number)):
        if math.isinf(high):
            limit = f"{low:g} or more" if ends[0] == "[" else f"above {low:g}"
            raise ValueError(f"{name} is {value}, but must be finite and {limit}.")
        raise ValueError(
            f"{name} is {value}, but must lie in {ends[0]}{low:g}, {high:g}{ends[1]}."
        )
    return number


def positive(name: str, value: object) -> float:
    return number_in(name, value, 0, ends="()")


def non_negative_array(name: str, values: ArrayLike) -> np.ndarray:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a rectangular array of numbers.") from None
    if array.size and not (array.min() >= 0 and array.max() < math.inf):
        raise ValueError(f"{name} holds a negative, infinite or NaN entry.")
    return array


def known_options(
    options: Iterable[str], known: Sequence[str], advice: str = ""
) -> None:
    if unknown := [name for name in options if name not in known]:
        raise TypeError(
            f"Unexpected keyword {listing(unknown)}.{advice} The further options are "
            f"{listing(known, 20)}."
        )


def seed_sequence(random_seed: int | None) -> np.random.SeedSequence:
    """Accept the seeds that msprime accepts."""
    if random_seed is None:
        return np.random.SeedSequence()
    seed = whole_number("random_seed", random_seed, 1)
    if seed >= 2**32:
        raise ValueError(
            f"{as_typed('random_seed')} is {seed}, but must be below 2**32."
        )
    return np.random.SeedSequence(seed)


def listing(names: Iterable[object], most: int = 12) -> str:
    """Quote names for an error message, cutting a long list short."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest
