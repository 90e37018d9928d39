"""The checked options that every likelihood ratio test takes."""

import dataclasses
import functools

import msprime
import numpy as np
from numpy.typing import ArrayLike

from ..._core.data.sites import Sites
from ..._support import checks
from ..._support.files import FilePath, check_writable
from ..fit.parameters import Misidentification, checked_misidentification
from ..likelihood.linkage import Blocks
from ..nulls.demography import DEFAULT_PLOIDY

_MAX_BOOTSTRAPS = 1_000_000


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """``None`` is for what the user left out."""

    mutation_model: msprime.MatrixMutationModel | None
    min_count: int | None
    num_bootstraps: int
    confidence: float
    mutation_rate: float | None
    block_size: float | None
    random_seed: int | None
    progress: bool | None
    misidentification: Misidentification | None = None
    pair_matrix: ArrayLike | None = None
    ploidy: int = DEFAULT_PLOIDY
    save_null: FilePath | None = None

    def __post_init__(self) -> None:
        size = checks.whole_number("num_bootstraps", self.num_bootstraps, 1)
        checks.number_in("num_bootstraps", size, 1, _MAX_BOOTSTRAPS)
        object.__setattr__(self, "num_bootstraps", size)
        checks.number_in("confidence", self.confidence, 0, 1, "()")
        checks.seed_sequence(self.random_seed)
        if self.min_count is not None:
            checks.whole_number("min_count", self.min_count, 1)
        if self.mutation_rate is not None:
            checks.number_in("mutation_rate", self.mutation_rate, 0)
        if self.misidentification is not None:
            checked_misidentification(self.misidentification)
        if self.save_null is not None:
            check_writable(self.save_null)

    @functools.cached_property
    def bootstrap_seed(self) -> np.random.SeedSequence:
        """A stream apart from the one that simulates the null."""
        state = checks.seed_sequence(self.random_seed).generate_state(4)
        return np.random.SeedSequence(state)

    def blocks(self, sites: Sites) -> Blocks | None:
        return None if self.block_size is None else Blocks(sites, self.block_size)
