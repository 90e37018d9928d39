"""The exact solver as a source of expectations."""

from typing import Any, Self

from ..._core.cells import Array
from ..._core.sums import urn
from ..._core.sums.branch_sums import BranchSums
from ..._core.sums.moments import CoalescentMoments
from ..._core.sums.origin import Origin
from ..lineages import size_history
from ..source import Refusal, Request
from .solver import solve
from .steps import Steps


class ExactSource:
    method = "exact"

    def __init__(self, request: Request, steps: Steps) -> None:
        self._draw = request.draw
        self._progress = request.simulator.progress
        self._steps = steps

    @classmethod
    def offer(cls, request: Request) -> Self | Refusal:
        if not request.simulator.is_standard_coalescent:
            return Refusal("The exact solver needs the standard coalescent.")
        steps = size_history(request.model, request.draw)
        if steps is None:
            return Refusal("The samples do not have one age and one size history.")
        return cls(request, steps)

    def cost(self) -> float:
        """Counted as nothing, so that no simulation is preferred, however short."""
        return 0

    def moments(self) -> CoalescentMoments:
        first, second = solve(self._steps, self._draw.n, progress=self._progress)
        return CoalescentMoments(first, second)

    def branch_sums(self) -> BranchSums:
        moments = self.moments()
        arrays: dict[str, Any] = urn.sums_from_moments(moments.first, moments.second)
        return BranchSums(
            sample_sizes=(self._draw.n,),
            populations=self._draw.names,
            origin=Origin(cohorts=self._draw.cohorts),
            **arrays,
        )

    def single(self) -> Array:
        first, _ = solve(self._steps, self._draw.n, with_second=False)
        return urn.single_from_moments(first)
