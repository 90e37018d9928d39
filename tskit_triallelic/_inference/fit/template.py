"""The values of a demes graph, by path."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import demes

from ..._sources.demography import load_graph
from ..._support import checks
from ..._support.files import FilePath
from ..._support.naming import as_typed

_DEFAULT_RANGE = 1000  # by default a value may move this factor from the graph's own


class GraphTemplate:
    """A demes graph whose sizes, times, rates and proportions can be set by path.

    :param model: A demes graph or file.
    """

    def __init__(self, model: demes.Graph | FilePath) -> None:
        graph = load_graph(model) if isinstance(model, FilePath) else model
        if not isinstance(graph, demes.Graph):
            raise TypeError(
                "model must be a demes graph or file, or a function from parameters to "
                f"a demography, not {type(model).__name__}."
            )
        self._graph = graph
        self.paths: dict[str, float] = {}
        for deme in graph.demes:
            for index, epoch in enumerate(deme.epochs):
                prefix = f"{deme.name}.epochs.{index}."
                self.paths[prefix + "start_size"] = epoch.start_size
                if math.isfinite(epoch.start_time):
                    self.paths[prefix + "end_size"] = epoch.end_size
                if epoch.end_time > 0:
                    self.paths[prefix + "end_time"] = epoch.end_time
        #: The paths of what joins the demes, each with the most that it can be.
        self._flows: dict[str, float] = {}
        for deme in graph.demes:
            ends = [graph[name].end_time for name in deme.ancestors]
            if ends and deme.start_time not in ends:
                self._add_flow(f"{deme.name}.start_time", deme.start_time)
            for index, share in enumerate(deme.proportions[:-1]):
                self._add_flow(f"{deme.name}.proportions.{index}", share, 1)
        for index, migration in enumerate(graph.migrations):
            self._add_flow(f"migrations.{index}.rate", migration.rate, 1)
            for field, time in self._own_times(migration).items():
                self._add_flow(f"migrations.{index}.{field}", time)
        for index, pulse in enumerate(graph.pulses):
            self._add_flow(f"pulses.{index}.time", pulse.time)
            for source, share in enumerate(pulse.proportions):
                self._add_flow(f"pulses.{index}.proportions.{source}", share, 1)
        #: For each migration that mirrors another, the other's index.
        self._mirrors = {
            index: other
            for index, there in enumerate(graph.migrations)
            for other, back in enumerate(graph.migrations)
            if (back.source, back.dest) == (there.dest, there.source)
            and (back.rate, back.start_time, back.end_time)
            == (there.rate, there.start_time, there.end_time)
        }

    def _add_flow(self, path: str, value: float, most: float = math.inf) -> None:
        self.paths[path] = value
        self._flows[path] = most

    def _own_times(self, migration: demes.AsymmetricMigration) -> dict[str, float]:
        """Its times, but for those at which one of its two demes starts or ends."""
        pair = self._graph[migration.source], self._graph[migration.dest]
        return {
            field: getattr(migration, field)
            for field in ("start_time", "end_time")
            if all(getattr(migration, field) != getattr(deme, field) for deme in pair)
        }

    def default_parameters(
        self, has_scale: bool, with_flows: bool
    ) -> dict[str, tuple[float, float, float]]:
        """Every value but zeros. Unless the scale is known, the oldest size sets it."""
        free = {
            path: (
                value,
                value / _DEFAULT_RANGE,
                min(value * _DEFAULT_RANGE, self._flows.get(path, math.inf)),
            )
            for path, value in self.paths.items()
            if value > 0
            and (with_flows or path not in self._flows)
            and not self._is_end_of_constant_size(path)
            and not self._is_way_back(path)
        }
        if not has_scale:
            del free[next(iter(free))]
        if not free:
            raise ValueError(
                "A constant size has nothing to fit without "
                f"{as_typed('mutation_rate')} and {as_typed('sequence_length')}. "
                "Give those, or a model with more epochs."
            )
        return free

    def _is_end_of_constant_size(self, path: str) -> bool:
        epoch, _, field = path.rpartition(".")
        if field != "end_size":
            return False
        return self.paths[path] == self.paths[f"{epoch}.start_size"]

    def _is_way_back(self, path: str) -> bool:
        later = (index for index, other in self._mirrors.items() if other < index)
        return path.startswith(tuple(f"migrations.{index}." for index in later))

    def _value(self, index: int, field: str, values: Mapping[str, float]) -> float:
        """A symmetric migration stays so, unless both of its ways are given."""
        path = f"migrations.{index}.{field}"
        mirror = f"migrations.{self._mirrors.get(index)}.{field}"
        return values.get(path, values.get(mirror, self.paths[path]))

    def flows_in_words(self, names: Collection[str]) -> tuple[str, ...]:
        """A sentence on the migrations and pulses that these paths belong to."""
        fitted = {tuple(name.split(".")[:2]) for name in names}
        parts = []
        for index, migration in enumerate(self._graph.migrations):
            if ("migrations", str(index)) in fitted:
                mirror = self._mirrors.get(index, index)
                back = "" if ("migrations", str(mirror)) in fitted else " and back"
                route = f"from {migration.source!r} to {migration.dest!r}{back}"
                parts.append(f"migrations.{index} is {route}")
        for index, pulse in enumerate(self._graph.pulses):
            if ("pulses", str(index)) in fitted:
                route = f"from {checks.listing(pulse.sources)} to {pulse.dest!r}"
                parts.append(f"pulses.{index} is {route}")
        return (f"Forwards in time, {'; '.join(parts)}.",) if parts else ()

    def build(self, **values: float) -> demes.Graph:
        """A new graph with these values by path, in the graph's own time units."""
        data = self._graph.asdict()
        for deme in data["demes"]:
            old_end = deme["epochs"][-1]["end_time"]
            for index, epoch in enumerate(deme["epochs"]):
                _update_epoch(epoch, f"{deme['name']}.epochs.{index}.", values)
            # A deme that takes over follows its ancestor's end.
            for child in data["demes"]:
                if deme["name"] in child["ancestors"] and child["start_time"] == old_end:
                    child["start_time"] = deme["epochs"][-1]["end_time"]
            deme["start_time"] = values.get(
                f"{deme['name']}.start_time", deme["start_time"]
            )
            shares = _shares(deme, f"{deme['name']}.", values)
            if shares != deme["proportions"]:  # the last ancestor gives the rest
                deme["proportions"] = [*shares[:-1], 1 - sum(shares[:-1])]
        for index, migration in enumerate(self._graph.migrations):
            # Without times of its own, a migration lasts as long as its demes do.
            data["migrations"][index] = {
                "source": migration.source,
                "dest": migration.dest,
                **{
                    field: self._value(index, field, values)
                    for field in ("rate", *self._own_times(migration))
                },
            }
        for index, pulse in enumerate(data["pulses"]):
            pulse["time"] = values.get(f"pulses.{index}.time", pulse["time"])
            pulse["proportions"] = _shares(pulse, f"pulses.{index}.", values)
        return demes.Graph.fromdict(data)


def _shares(
    owner: dict[str, Any], prefix: str, values: Mapping[str, float]
) -> list[float]:
    return [
        values.get(f"{prefix}proportions.{index}", share)
        for index, share in enumerate(owner["proportions"])
    ]


def _update_epoch(
    epoch: dict[str, Any], prefix: str, values: Mapping[str, float]
) -> None:
    was_constant = epoch["start_size"] == epoch["end_size"]
    for field in ("start_size", "end_size", "end_time"):
        epoch[field] = values.get(prefix + field, epoch[field])
    if was_constant and prefix + "end_size" not in values:
        epoch["end_size"] = epoch["start_size"]
    elif epoch["size_function"] == "constant":
        epoch["size_function"] = "exponential"
