"""Moments of the times between coalescences."""

import dataclasses

import numpy as np

from .._support.feedback import Report


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class CoalescentMoments(Report):
    """Moments of T_k, the generations during which a sample has k ancestors."""

    #: ``first[k]`` is E[T_k], and zero below 2.
    first: np.ndarray
    #: ``second[j, k]`` is E[T_j T_k], and zero below 2.
    second: np.ndarray
    #: The number of simulated replicates, or ``None``.
    num_replicates: int | None = None

    @property
    def standard_error(self) -> np.ndarray:
        """The Monte Carlo error of ``first``. Zero unless there are replicates."""
        if self.num_replicates is None:
            return np.zeros_like(self.first)
        if self.num_replicates == 1:
            return np.full_like(self.first, np.inf)
        variance = np.maximum(self.second.diagonal() - self.first**2, 0)
        return np.sqrt(variance / (self.num_replicates - 1))

    def _title(self) -> str:
        return "Coalescent moments"

    def _rows(self) -> list[tuple[str, str]]:
        length = self.first @ np.arange(len(self.first))
        rows = [
            ("Genomes", f"{len(self.first) - 1:,}"),
            ("Mean tree height", f"{self.first.sum():,.6g} generations"),
            ("Mean tree length", f"{length:,.6g} generations"),
        ]
        if self.num_replicates is not None:
            rows.append(("Replicates", f"{self.num_replicates:,}"))
            rows.append(("Error of E[T_2]", f"{self.standard_error[2]:.3g}"))
        return rows
