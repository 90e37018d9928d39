"""Moments of the times between coalescences."""

import dataclasses

import numpy as np

from ..._support.feedback import Report
from ..data.sampling import GENERATIONS


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class CoalescentMoments(Report):
    """Moments of T_k, the time during which a sample has k ancestors."""

    #: ``first[k]`` is E[T_k], and zero below 2. Shape ``(n + 1,)``, in ``time_units``.
    first: np.ndarray
    #: ``second[j, k]`` is E[T_j T_k], and zero below 2. Shape ``(n + 1, n + 1)``, in
    #: ``time_units`` squared.
    second: np.ndarray
    #: The number of simulated replicates, or ``None``.
    num_replicates: int | None = None
    #: Generations for a model, and a tree sequence's own units for its trees.
    time_units: str = GENERATIONS

    @property
    def standard_error(self) -> np.ndarray:
        """The Monte Carlo error of ``first``. Zero unless there are replicates.

        :return: Shape ``(n + 1,)``, in ``time_units``. Infinite for one replicate.
        """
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
        units = "in unknown units" if self.time_units == "unknown" else self.time_units
        rows = [
            ("Genomes", f"{len(self.first) - 1:,}"),
            ("Mean tree height", f"{self.first.sum():,.6g} {units}"),
            ("Mean tree length", f"{length:,.6g} {units}"),
        ]
        if self.num_replicates is not None:
            rows.append(("Replicates", f"{self.num_replicates:,}"))
            rows.append(("Error of E[T_2]", f"{self.standard_error[2]:.3g}"))
        return rows
