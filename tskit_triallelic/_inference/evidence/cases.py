"""What the checks are shown of each test, beside its evidence."""

import dataclasses

from ..._core.data.dataset import Dataset
from ..likelihood.linkage import Blocks
from ..likelihood.observation import Observation
from ..likelihood.sensitivity import Sensitivity
from ..nulls.prediction import Prediction
from .values import Placebo


@dataclasses.dataclass(frozen=True, kw_only=True)
class Case:
    data: Dataset
    prediction: Prediction


@dataclasses.dataclass(frozen=True, kw_only=True)
class CountCase(Case):
    observed: Observation
    #: The sites of ``observed`` that the null can give, with their likelihoods.
    sensitivity: Sensitivity
    blocks: Blocks | None
    mutation_rate: float | None = None

    @property
    def min_count(self) -> int:
        return self.observed.scheme.min_count

    @property
    def share_left_out(self) -> float:
        return 1 - len(self.sensitivity.sites) / len(self.observed.sites)


@dataclasses.dataclass(frozen=True, kw_only=True)
class ExcessCase(Case):
    num_diallelic: float
    sequence_length: float
    assumes_jc69: bool
    has_fractional_positions: bool


@dataclasses.dataclass(frozen=True)
class PopulationCase:
    #: After a rejection: the population with the greatest surplus of private sites,
    population: str | None = None
    #: that surplus in standard errors,
    surplus: float = 0.0
    #: and λ from the sites that are not private to it.
    elsewhere: Placebo | None = None
