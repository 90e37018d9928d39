"""The moment equations as a source of expectations."""

import dataclasses
from typing import Any, Self

import numpy as np

from ..._core.cells import Array, Cells, Grid, merge
from ..._core.sums.branch_sums import BranchSums
from ..._core.sums.moments import CoalescentMoments
from ..._core.sums.origin import Origin
from ..._core.sums.projection import PAIR_ARRAYS, split_borders
from ..._support.feedback import progress_bar
from ..demography import Draw
from ..source import Need, Refusal, Request
from . import costs
from .axis_matrix import AxisMatrix
from .equations import Equations, State
from .modes import Modes
from .plan import Step, plan
from .stepping import advanced
from .timeline import Timeline, TooLarge, Unsolvable

# An exact answer is worth this many times the wait for the default simulation, which
# leaves single cells several percent wrong.
_WORTH = 10
_SECONDS_PER_SIMULATED_GENOME = 5e-6
_MAX_PLACES = 30  # each is an axis, and numpy 1 allows 32


class StructuredSource:
    method = "exact"

    def __init__(self, request: Request) -> None:
        self._request = request
        self._num_derived = 1 if request.need is Need.SINGLE else 2
        self._num_demes = len(request.model.names)
        if request.need is Need.MOMENTS:
            raise Unsolvable("Times between coalescences are solved only for one deme.")
        if not request.simulator.is_standard_coalescent:
            raise Unsolvable("The exact solver needs the standard coalescent.")
        timeline = Timeline(request.model, request.draw)
        if timeline.num_places > _MAX_PLACES:
            raise Unsolvable(
                f"The exact solver takes {_MAX_PLACES} demes and sets of samples in all."
            )
        limit = costs.MAX_GIBIBYTES[request.method]
        costs.check_memory([timeline.lineages], self._num_derived, limit)
        self._work = plan(timeline, request.tolerance)
        costs.check_memory(list(map(costs.widest, self._work)), self._num_derived, limit)

    @classmethod
    def offer(cls, request: Request) -> Self | Refusal:
        if request.method == "auto" and request.simulator.was_asked_for:
            return Refusal("Simulation was asked for.")
        try:
            return cls(request)
        except TooLarge as error:
            advice = cls._advice(request) if request.method == "exact" else ""
            return Refusal(f"{error}{advice}")
        except Unsolvable as error:
            return Refusal(str(error))

    @classmethod
    def _advice(cls, request: Request) -> str:
        """The largest sample in the same proportions that can be solved."""
        largest = max(sample.genomes for sample in request.draw.samples)
        served, refused = 0, largest
        while refused - served > 1:
            tried = (served + refused) // 2
            try:
                cls(request._replace(draw=_scaled(request.draw, tried / largest)))
                served = tried
            except Unsolvable:
                refused = tried
        if not served:
            return " Even one genome from each population is too many."
        sizes = _scaled(request.draw, served / largest).sample_sizes
        return f" It could solve {', '.join(map(str, sizes))} genomes."

    def cost(self) -> float:
        seconds = costs.seconds(self._work, self._num_derived)
        return seconds / _SECONDS_PER_SIMULATED_GENOME / _WORTH

    def moments(self) -> CoalescentMoments:
        raise AssertionError("no offer is made for these")

    def single(self) -> Array:
        return self._arrays()["single"]

    def branch_sums(self) -> BranchSums:
        draw = self._request.draw
        origin = Origin(
            num_replicates=0,
            monte_carlo_error=0.0,
            tolerance=self._request.tolerance,
            cohorts=draw.cohorts,
        )
        return BranchSums(
            sample_sizes=draw.sample_sizes,
            populations=draw.populations,
            origin=origin,
            **self._arrays(),
        )

    def _arrays(self) -> dict[str, Any]:
        grid = Grid(self._request.draw.sample_sizes)
        degree = max(max(costs.widest(item)) for item in self._work)
        equations = Equations(degree, self._num_demes, self._num_derived == 2)
        state = self._solved(equations)
        cells: list[Cells] = []
        for modes, moments in zip(equations.bases, state, strict=True):
            cells += self._cells(grid, modes, moments)
        named = dict(zip(("single", *PAIR_ARRAYS), cells, strict=False))
        if "nonnested" in named:  # either mutation can be the older
            named["nonnested"] = grid.symmetrised(*named["nonnested"])
        # Modes have signs, so an empty cell can come out a little below zero.
        positive = {name: (at[x > 0], x[x > 0]) for name, (at, x) in named.items()}
        return split_borders(positive, grid)

    def _solved(self, equations: Equations) -> State:
        state = equations.empty(len(self._work[0].degrees))
        progress = self._request.simulator.progress
        with progress_bar(progress, "Solving", len(self._work), "steps") as bar:
            for item in self._work:
                state = equations.resized(state, item.degrees)
                if isinstance(item, Step):
                    state = advanced(equations, state, item)
                else:
                    state = equations.after(state, item)
                bar.update(1)
        return state

    def _cells(self, grid: Grid, modes: Modes, moments: np.ndarray) -> list[Cells]:
        """Turn each sample's modes into counts, and add up the samples of each axis."""
        draw = self._request.draw
        moments = moments[(slice(None),) + (0,) * self._num_demes]
        cells = np.zeros((), np.int64)
        for axis, sample in enumerate(draw.samples, 1):
            b, c, chances = modes.sample(sample.genomes)
            moments = AxisMatrix(chances).times(moments, axis, len(chances))
            stride = grid.strides[draw.axis(sample)]
            keys = b if modes.num_derived == 1 else grid.cells(b, c)
            cells = np.add.outer(cells, stride * keys)
        return [merge([(cells.ravel(), values.ravel())]) for values in moments]


def _scaled(draw: Draw, factor: float) -> Draw:
    samples = [
        sample._replace(genomes=max(1, round(factor * sample.genomes)))
        for sample in draw.samples
    ]
    return dataclasses.replace(draw, samples=tuple(samples))
