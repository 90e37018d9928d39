"""The options that both forms of the test on counts take."""

import dataclasses

import msprime
from numpy.typing import ArrayLike

from ..._support.files import FilePath
from ..fit.parameters import Misidentification


class LeftOut(int):
    """A default that can be told from the same number when a user gives it."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """``None`` is for what the user left out."""

    mutation_model: msprime.MatrixMutationModel | None
    min_count: int | None
    misidentification: Misidentification | None
    pair_matrix: ArrayLike | None
    mutation_rate: float | None
    ploidy: int
    save_null: FilePath | None
    random_seed: int | None
    progress: bool | None
