"""Numbers of genomes: their limits, and the forms in which users give them."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from .._support import checks
from .._support.naming import as_typed

MAX_SAMPLE_SIZE = 10_000

#: Genomes: a number, one for each population, or a dict by population name.
SampleSizesLike = int | Sequence[int] | np.ndarray | Mapping[str, int]


def check_sample_size(n: int, *, minimum: int = 3, limited: bool = True) -> None:
    if n < minimum:
        raise ValueError(
            f"The sample has n = {n} genomes, but {minimum} alleles need at least "
            f"{minimum}. Use a larger sample."
        )
    if limited and n > MAX_SAMPLE_SIZE:
        raise ValueError(
            f"The sample has n = {n:,} genomes, and the limit is {MAX_SAMPLE_SIZE:,}. "
            f"Use fewer. For data, use {as_typed('subsample')}."
        )


def sizes_by_population(
    sizes: SampleSizesLike, populations: Sequence[str] | None, num_populations: int
) -> tuple[int, ...]:
    """Read sample sizes in any of their forms, in the order of the populations."""
    if isinstance(sizes, Mapping):
        if populations is None or set(sizes) != set(populations):
            raise ValueError(
                f"The sample sizes name {checks.listing(sizes)}, but the populations "
                f"are {checks.listing(populations or ['unnamed'])}. Give one size for "
                "each."
            )
        sizes = [sizes[name] for name in populations]
    listed = np.atleast_1d(np.array(sizes, dtype=object))
    if len(listed) != num_populations:
        raise ValueError(
            f"{len(listed)} sample size(s) were given for {num_populations} "
            "population(s). Give a number of genomes for each."
        )
    return tuple(checks.whole_number("sample_sizes", size, 0) for size in listed)


def describe_sizes(sizes: Iterable[int]) -> str:
    return " + ".join(f"{size:,}" for size in sizes)
