"""The parameters of a fit, and the demography that they describe."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import demes
import numpy as np

from ..._sources.demography import DemographyLike, load_graph
from ..._support import checks
from ..._support.files import FilePath
from ..._support.naming import as_typed

FRACTION = "simultaneous_fraction"
MISIDENTIFICATION = "misidentification"
MISIDENTIFICATION_RANGE = (0.01, 0, 0.45)
_DEFAULT_RANGE = 1000  # by default a value may move this factor from the graph's own
_MOST_PATHS_LISTED = 100  # in an error: enough for any graph written by hand

#: The share of wrong ancestral alleles, or a request to fit it.
Misidentification = float | Literal["estimate"]
#: From each name to ``(start, lower, upper)``.
Ranges = Mapping[str, Sequence[float]]
#: From parameters, passed by name, to a demography.
ModelFunction = Callable[..., DemographyLike]
ModelLike = demes.Graph | FilePath | ModelFunction


def checked_misidentification(value: Misidentification) -> Misidentification:
    if not isinstance(value, str):
        return checks.number_in(MISIDENTIFICATION, value, 0, 0.5, "[)")
    if value != "estimate":
        raise ValueError(
            f"{as_typed(MISIDENTIFICATION)} is {value!r}, but must be a share or "
            "'estimate'."
        )
    return value


class Parameters:
    """Names and bounds. The search runs on logarithms wherever the bounds allow.

    :param parameters: From each name to ``(start, lower, upper)``, in the model's units.
    """

    def __init__(self, parameters: Ranges | None) -> None:
        if not isinstance(parameters, Mapping) or not parameters:
            raise ValueError(
                f"{as_typed('parameters')} must map at least one name to "
                f"(start, lower, upper), not {parameters!r}."
            )
        self.names = list(parameters)
        table = np.array([_checked_range(*item) for item in parameters.items()])
        start, self._lower, self._upper = table.T
        self.is_log = self._lower > 0
        self._unit = np.where(
            start, np.abs(start), np.minimum(self._upper - self._lower, 1)
        )
        self.start, self.lower, self.upper = map(self._to_point, table.T)

    def _to_point(self, values: np.ndarray) -> np.ndarray:
        scaled = values / self._unit
        return np.where(self.is_log, np.log(np.where(self.is_log, scaled, 1)), scaled)

    def values(self, point: np.ndarray) -> dict[str, float]:
        """The parameters by name, in the model's units, at these coordinates."""
        values = self._unit * np.where(self.is_log, np.exp(point * self.is_log), point)
        values = np.clip(values, self._lower, self._upper)
        return dict(zip(self.names, values.tolist(), strict=True))

    def slopes(self, point: np.ndarray) -> np.ndarray:
        """The derivative of each value by its coordinate."""
        return self._unit * np.exp(point * self.is_log)


def _checked_range(name: str, entry: Sequence[float]) -> tuple[float, float, float]:
    try:
        start, lower, upper = map(float, entry)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} is {entry!r}, but must be (start, lower, upper)."
        ) from None
    if not (lower <= start <= upper and lower < upper and math.isfinite(start)):
        raise ValueError(
            f"{name} has the start {start:g} and the bounds {lower:g} to {upper:g}. "
            "Give (start, lower, upper), with the start inside bounds that differ."
        )
    if name == FRACTION and (lower < 0 or upper > 1):
        raise ValueError(f"The bounds of {FRACTION} must lie within 0 to 1.")
    return start, lower, upper


def parameters_to_fit(
    model: ModelLike, parameters: Ranges | None, *, has_scale: bool, fits_wrong: bool
) -> Parameters:
    if parameters is None and not callable(model):
        parameters = GraphTemplate(model).default_parameters(has_scale=has_scale)
    if fits_wrong and parameters is not None:
        parameters = {MISIDENTIFICATION: MISIDENTIFICATION_RANGE, **parameters}
    return Parameters(parameters)


def model_builder(model: ModelLike, names: list[str]) -> ModelFunction:
    """A function from the model's own parameters, checked by name, to a demography."""
    names = [name for name in names if name not in (FRACTION, MISIDENTIFICATION)]
    if callable(model):
        try:
            inspect.signature(model).bind(**dict.fromkeys(names))
        except TypeError as error:
            raise ValueError(
                f"The model function takes {inspect.signature(model)}, which does not "
                f"match the parameters {checks.listing(names)} ({error})."
            ) from None
        return model
    template = GraphTemplate(model)
    if lacking := [name for name in names if name not in template.paths]:
        raise ValueError(
            f"The model has no parameter {checks.listing(lacking)}. Its paths are "
            f"{checks.listing(template.paths, _MOST_PATHS_LISTED)}."
        )
    return template.build


def check_graph_parameters(graph: demes.Graph, parameters: Ranges | None) -> None:
    """Refuse bad parameters before any data are read."""
    if parameters is not None:
        model_builder(graph, Parameters(parameters).names)


class GraphTemplate:
    """A demes graph whose sizes and times can be set by path.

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

    def default_parameters(self, *, has_scale: bool) -> Ranges:
        """Every size and time. Unless the scale is known, the oldest size sets it."""
        free = {
            path: (value, value / _DEFAULT_RANGE, value * _DEFAULT_RANGE)
            for path, value in self.paths.items()
            if not self._is_end_of_constant_size(path)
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
        return demes.Graph.fromdict(data)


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
