"""Argument checks. Each error names the argument, its value and the way out."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

MAX_SAMPLE_SIZE = 10_000


def whole_number(name: str, value: Any, minimum: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    number: Any = value
    if not math.isfinite(number) or number != int(number) or number < minimum:
        raise ValueError(
            f"{name} is {value}, but must be a whole number, {minimum} or more."
        )
    return int(number)


def number_in(
    name: str, value: Any, low: float, high: float = math.inf, ends: str = "[]"
) -> float:
    """Return a finite ``value`` in the interval, whose brackets are ``ends``."""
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


def positive(name: str, value: Any) -> float:
    return number_in(name, value, 0, ends="()")


def non_negative_array(name: str, values: Any) -> np.ndarray:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a rectangular array of numbers.") from None
    if array.size and not (array.min() >= 0 and array.max() < math.inf):
        raise ValueError(f"{name} holds a negative, infinite or NaN entry.")
    return array


def sample_size(n: int, *, minimum: int = 3, limited: bool = True) -> None:
    if n < minimum:
        raise ValueError(
            f"The sample has n = {n} genomes, but {minimum} alleles need at least "
            f"{minimum}. Use a larger sample."
        )
    if limited and n > MAX_SAMPLE_SIZE:
        raise ValueError(
            f"The sample has n = {n:,} genomes, and the limit is {MAX_SAMPLE_SIZE:,}. "
            "Use fewer. For data, call sites.subsample(n) or pass --subsample."
        )


def sizes_by_population(
    sizes: Any, populations: Sequence[str] | None, num_populations: int
) -> tuple[int, ...]:
    """Read ``sample_sizes``, given as a number, a sequence or a dict by name."""
    if isinstance(sizes, Mapping):
        if populations is None or set(sizes) != set(populations):
            raise ValueError(
                f"sample_sizes names {listing(sizes)}, but the populations are "
                f"{listing(populations or ['unnamed'])}. Give one size for each."
            )
        sizes = [sizes[name] for name in populations]
    sizes = [sizes] if np.ndim(sizes) == 0 else list(sizes)
    if len(sizes) != num_populations:
        raise ValueError(
            f"{len(sizes)} sample size(s) were given for {num_populations} "
            "population(s). Give a number of genomes for each."
        )
    return tuple(whole_number("sample_sizes", size, 0) for size in sizes)


def known_options(
    options: Iterable[str], known: Sequence[str], advice: str = ""
) -> None:
    if unknown := [name for name in options if name not in known]:
        raise TypeError(
            f"Unexpected keyword {listing(unknown)}.{advice} The further options are "
            f"{listing(known, 20)}."
        )


def seed_sequence(random_seed: Any) -> np.random.SeedSequence:
    """Accept the seeds that msprime accepts."""
    if random_seed is None:
        return np.random.SeedSequence()
    seed = whole_number("random_seed", random_seed, 1)
    if seed >= 2**32:
        raise ValueError(f"random_seed is {seed}, but must be below 2**32.")
    return np.random.SeedSequence(seed)


def listing(names: Iterable[Any], most: int = 12) -> str:
    """Quote names for an error message, cutting a long list short."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest
