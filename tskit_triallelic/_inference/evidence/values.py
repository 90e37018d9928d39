"""Evidence: the numbers that a test finds, before anything is doubted."""

import dataclasses
from typing import NamedTuple

import numpy as np


class Placebo(NamedTuple):
    """The estimate of λ made on pairs of neighbouring sites, where it should be 0."""

    estimate: float
    standard_error: float
    num_pairs: int

    def __str__(self) -> str:
        return (
            f"{self.estimate:+.3f} ± {self.standard_error:.3f}, from {self.num_pairs:,} "
            "pairs"
        )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Evidence:
    #: Of λ, or of the relative excess of sites. It may be outside the possible range.
    unbounded: float
    estimate: float
    standard_error: float
    interval: tuple[float, float]
    pvalue: float
    confidence: float
    placebo: Placebo | None = None

    @property
    def level(self) -> float:
        return round(1 - self.confidence, 12)

    @property
    def rejects(self) -> bool:
        return self.pvalue <= self.level


@dataclasses.dataclass(frozen=True, kw_only=True)
class CountEvidence(Evidence):
    """From the likelihood of the mixture."""

    log_likelihood_ratio: float
    bootstrap_interval: tuple[float, float]
    goodness_of_fit_pvalue: float
    #: How far λ would move if all of the misfit lay in its direction.
    misfit_shift: float
    #: The variance of λ over that for unlinked sites and an exact null.
    inflation: float
    null_statistics: np.ndarray
    #: The factors for linkage that those statistics were multiplied by.
    null_scales: np.ndarray
    bootstrap_fractions: np.ndarray


@dataclasses.dataclass(frozen=True, kw_only=True)
class ControlEvidence(Evidence):
    """From sites beside controls in the same data."""

    num_sites: int
    #: The standard error that one site would give.
    site_error: float
    pvalue_without_strongest: float
