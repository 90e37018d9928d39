"""Turning any demography into an ``msprime.Demography``.

``msprime.Demography.from_demes`` is not used: it leaves out a change of size when an
epoch starts at the size at which the next one ends, and rejects linear epochs.
"""

import math

import demes
import msprime
import numpy as np

from ..demography import PROPORTION_TOLERANCE, Draw, Model
from ..exact.steps import steps_for_function

# A linear epoch becomes exponential pieces, whose sizes are then within 5e-5.
_LOG_CHANGE_PER_PIECE = 0.02
# A size function is read at this many times between the present and the oldest sample,
# where the solver's steps do not reach. Each costs one msprime event.
_POINTS_BEFORE_OLDEST = 1000

#: The size and the growth rate per generation that start at each time.
SizeChanges = dict[float, tuple[float, float]]


def to_msprime(model: Model, draw: Draw) -> msprime.Demography:
    """Convert a model of any form.

    :param model: The demography.
    :param draw: The genomes drawn, which set how far back a size function is followed.
    :return: A new demography, with the model's populations in their order.
    """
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
    recent = np.linspace(0, oldest, _POINTS_BEFORE_OLDEST)
    times = np.unique(np.append(recent, steps.stage_times(oldest)))
    demography = msprime.Demography.isolated_model([source(0.0)])
    sizes = np.array([source(t) for t in times.tolist()])
    _change_sizes(demography, 0, _size_changes(times, sizes))
    return demography


def from_graph(graph: demes.Graph) -> msprime.Demography:
    """Convert a graph. Demes last for ever, empty outside their span.

    :param graph: A graph in generations.
    :return: A demography with one population for each deme, in order.
    """
    demography = msprime.Demography()
    for deme in graph.demes:
        demography.add_population(
            name=deme.name,
            initial_size=deme.epochs[-1].end_size,
            default_sampling_time=deme.end_time,
        )
        changes: SizeChanges = {}
        for epoch in reversed(deme.epochs):
            changes |= _size_changes(*_size_points(epoch))
        _change_sizes(demography, deme.name, changes)
    # Events at one time keep the order in which they are added, which is backwards.
    for pulse in reversed(graph.pulses):
        _move(
            demography,
            pulse.time,
            pulse.dest,
            pulse.sources,
            pulse.proportions,
            leaves_empty=False,
        )
    for deme in graph.demes:
        _move(
            demography,
            deme.start_time,
            deme.name,
            deme.ancestors,
            deme.proportions,
            leaves_empty=True,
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


def _size_changes(times: np.ndarray, sizes: np.ndarray) -> SizeChanges:
    """The size and growth rate, by time, that join the points and then hold the last."""
    rates = np.append(-np.diff(np.log(sizes)) / np.diff(times), 0)
    return {t: (n, r) for t, n, r in np.column_stack([times, sizes, rates]).tolist()}


def _change_sizes(
    demography: msprime.Demography, name: str | int, changes: SizeChanges
) -> None:
    """Every event costs time in each replicate, so the youngest needs none if it can."""
    population = demography[name]
    for index, (time, (size, rate)) in enumerate(changes.items()):
        holds_to_the_present = index == 0 and rate == 0
        if time == 0 or holds_to_the_present:
            population.initial_size = size
            population.growth_rate = rate
        else:
            demography.add_population_parameters_change(
                time, initial_size=size, growth_rate=rate, population=name
            )


def _move(
    demography: msprime.Demography,
    time: float,
    deme: str,
    ancestors: list[str],
    proportions: list[float],
    *,
    leaves_empty: bool,
) -> None:
    """Send the given shares of a deme's lineages to its ancestors, one after another."""
    remaining = 1.0
    for ancestor, proportion in zip(ancestors, proportions, strict=True):
        is_last_of_all = leaves_empty and ancestor == ancestors[-1]
        # 1 - 0.7 - 0.2 is a little over 0.1, which must not leave a remnant behind.
        takes_the_rest = proportion >= remaining - PROPORTION_TOLERANCE
        share = 1.0 if is_last_of_all or takes_the_rest else proportion / remaining
        demography.add_mass_migration(time, source=deme, dest=ancestor, proportion=share)
        remaining -= proportion
