"""Simulation as a source of expectations. It takes any request."""

from typing import Self

from ..._core.cells import Array
from ..._core.sums.branch_sums import BranchSums
from ..._core.sums.moments import CoalescentMoments
from ..source import Request


class SimulationSource:
    method = "simulation"

    def __init__(self, request: Request) -> None:
        self._model = request.model
        self._draw = request.draw
        self._simulator = request.simulator

    @classmethod
    def offer(cls, request: Request) -> Self:
        return cls(request)

    def cost(self) -> float:
        return self._simulator.num_replicates * self._draw.n

    def moments(self) -> CoalescentMoments:
        return self._simulator.moments(self._model, self._draw)

    def branch_sums(self) -> BranchSums:
        return self._simulator.branch_sums(self._model, self._draw)

    def single(self) -> Array:
        return self.branch_sums().single
