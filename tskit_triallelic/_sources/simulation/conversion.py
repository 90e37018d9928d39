"""Turning any demography into an ``msprime.Demography``.

``msprime.Demography.from_demes`` is not used: it leaves out a change of size when an
epoch starts at the size at which the next one ends, and rejects linear epochs.
"""

import math
from typing import Any

import demes
import msprime
import numpy as np

from ..demography import Model, Draw
from ..exact.steps import steps_for_function

# A linear epoch becomes exponential pieces, whose sizes are then within 5e-5.
_LOG_CHANGE_PER_PIECE = 0.02


def to_msprime(model: Model, draw: Draw) -> Any:
    source = model.source
    if isinstance(source, demes.Graph):
        return from_graph(source)
    if isinstance(source, msprime.Demography):
        demography = source.copy()
        # A census only adds unary nodes, which the tree kernel does not expect.
        census = msprime.CensusEvent
        demography.events = [e for e in demography.events if not isinstance(e, census)]
        return demography
    if not callable(source):
        return msprime.Demography.isolated_model([source])
    # Follow the function until even the oldest samples have coalesced.
    oldest = max(sample.time for sample in draw.samples)
    steps = steps_for_function(lambda t: source(t + oldest), draw.n, draw.ploidy)
    times = np.unique(np.append(np.linspace(0, oldest, 1000), steps.stage_times(oldest)))
    demography = msprime.Demography.isolated_model([source(0.0)])
    sizes = np.array([source(t) for t in times.tolist()])
    _change_sizes(demography, 0, _size_changes(times, sizes))
    return demography


def from_graph(graph: demes.Graph) -> Any:
    """Convert a graph in generations. Demes last for ever, empty outside their span."""
    demography = msprime.Demography()
    for deme in graph.demes:
        demography.add_population(
            name=deme.name,
            initial_size=deme.epochs[-1].end_size,
            default_sampling_time=deme.end_time,
        )
        changes: dict[float, tuple[float, float]] = {}
        for epoch in reversed(deme.epochs):
            changes |= _size_changes(*_size_points(epoch))
        _change_sizes(demography, deme.name, changes)
    # Events at one time keep the order in which they are added, which is backwards.
    for pulse in reversed(graph.pulses):
        _move(
            demography, pulse.time, pulse.dest, pulse.sources, pulse.proportions, False
        )
    for deme in graph.demes:
        _move(
            demography,
            deme.start_time,
            deme.name,
            deme.ancestors,
            deme.proportions,
            True,
        )
    switches = [(m.start_time, m, 0.0) for m in graph.migrations]
    switches += [(m.end_time, m, m.rate) for m in graph.migrations]
    for time, migration, rate in switches:
        backwards = {"source": migration.dest, "dest": migration.source, "rate": rate}
        if time == 0:
            demography.set_migration_rate(**backwards)
        elif math.isfinite(time):
            demography.add_migration_rate_change(time, **backwards)
    demography.sort_events()
    return demography


def _size_points(epoch: demes.Epoch) -> tuple[np.ndarray, np.ndarray]:
    times = np.array([epoch.end_time, epoch.start_time], dtype=float)
    sizes = np.array([epoch.end_size, epoch.start_size], dtype=float)
    if sizes[0] == sizes[1]:
        return times[:1], sizes[:1]
    if epoch.size_function == "linear":
        pieces = math.ceil(abs(math.log(sizes[1] / sizes[0])) / _LOG_CHANGE_PER_PIECE)
        sizes = np.geomspace(sizes[0], sizes[1], pieces + 1)
        times = np.interp((sizes - sizes[0]) / (sizes[-1] - sizes[0]), [0, 1], times)
    return times, sizes


def _size_changes(times: np.ndarray, sizes: np.ndarray) -> dict[float, tuple]:
    """The size and growth rate, by time, that join the points and then hold the last."""
    rates = np.append(-np.diff(np.log(sizes)) / np.diff(times), 0)
    return {t: (n, r) for t, n, r in np.column_stack([times, sizes, rates]).tolist()}


def _change_sizes(demography: Any, name: Any, changes: dict[float, tuple]) -> None:
    """Every event costs time in each replicate, so the youngest needs none if it can."""
    population = demography[name]
    for index, (time, (size, rate)) in enumerate(changes.items()):
        if time == 0 or index == 0 and rate == 0:
            population.initial_size, population.growth_rate = size, rate
        else:
            demography.add_population_parameters_change(
                time, initial_size=size, growth_rate=rate, population=name
            )


def _move(
    demography: Any,
    time: float,
    deme: str,
    ancestors: list[str],
    proportions: list[float],
    leaves_empty: bool,
) -> None:
    """Send the given shares of a deme's lineages to its ancestors, one after another."""
    remaining = 1.0
    for ancestor, proportion in zip(ancestors, proportions, strict=True):
        takes_all = proportion >= remaining or leaves_empty and ancestor == ancestors[-1]
        share = 1.0 if takes_all else proportion / remaining
        demography.add_mass_migration(time, source=deme, dest=ancestor, proportion=share)
        remaining -= proportion
