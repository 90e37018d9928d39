"""Where the samples' ancestors can be: in one population at a time, or in several."""

import itertools
import math
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import demes
import msprime
import numpy as np
from msprime import demography as events

from .._support import checks
from .demography import Draw, Model, growth_rate, msprime_objections
from .exact.steps import Epoch, Steps, steps_for_epochs, steps_for_function

BOTTLENECKS = (events.SimpleBottleneck, events.InstantaneousBottleneck)


def size_history(model: Model, draw: Draw) -> Steps | None:
    """The solver's steps, if the samples have a single size history.

    :param model: The demography.
    :param draw: The genomes drawn from it.
    :return: Steps back from the time of sampling, or ``None`` if there is no such
        history and the model has to be simulated.
    """
    if len(draw.axes) > 1 or not draw.at_one_time:
        return None
    source = model.source
    population, _, time = draw.samples[0]
    epochs: list[Epoch] | None
    if isinstance(source, demes.Graph):
        epochs = _graph_epochs(source, source.demes[population], time)
    elif isinstance(source, msprime.Demography):
        epochs = _msprime_epochs(source, draw)
    elif callable(source):
        return steps_for_function(lambda t: source(t + time), draw.n, draw.ploidy)
    else:
        epochs = [Epoch(math.inf, source)]
    return steps_for_epochs(epochs, draw.n, draw.ploidy) if epochs else None


def _graph_epochs(
    graph: demes.Graph, deme: demes.Deme, time: float
) -> list[Epoch] | None:
    for migration in graph.migrations:
        if (
            migration.dest == deme.name
            and migration.rate
            and migration.start_time > time
        ):
            return None
    for pulse in graph.pulses:
        if pulse.dest == deme.name and any(pulse.proportions) and pulse.time > time:
            return None
    epochs = []
    for epoch in reversed(deme.epochs):
        if epoch.start_time > time:
            end = max(time, epoch.end_time)
            duration = epoch.start_time - end
            size = deme.size_at(end)
            if epoch.size_function == "linear":
                slope = (epoch.start_size - epoch.end_size) / epoch.time_span
                epochs.append(Epoch(duration, size, slope=slope))
            else:
                epochs.append(Epoch(duration, size, growth_rate(epoch)))
    if not deme.ancestors:
        return epochs
    if len(deme.ancestors) > 1:
        return None
    older = _graph_epochs(graph, graph[deme.ancestors[0]], deme.start_time)
    if not older:
        return None
    return epochs + older


def _msprime_epochs(demography: msprime.Demography, draw: Draw) -> list[Epoch] | None:
    check_coalescence(demography, draw)
    epochs: list[Epoch] = []
    time = draw.samples[0].time
    for epoch, occupied in _occupied(demography, draw):
        if len(occupied) > 1 or any(isinstance(e, BOTTLENECKS) for e in epoch.events):
            return None
        state = epoch.populations[min(occupied)]
        start = max(time, epoch.start_time)
        size = state.start_size * math.exp(
            -state.growth_rate * (start - epoch.start_time)
        )
        if size == 0 and epochs and epochs[-1].growth > 0:
            # Growth has underflowed, long after the last coalescence.
            return [*epochs[:-1], epochs[-1]._replace(duration=math.inf)]
        checks.positive(f"The size of {state.name!r} at time {start:g}", size)
        epochs.append(Epoch(epoch.end_time - start, size, state.growth_rate))
    return epochs


def check_coalescence(demography: msprime.Demography, draw: Draw) -> None:
    """Refuse samples that msprime would simulate for ever.

    :param demography: The demography as it will be simulated.
    :param draw: The genomes drawn from it.
    """
    *_, (last, occupied) = _occupied(demography, draw)
    reachable = [_spread({start}, last.migration_matrix) for start in occupied]
    meeting_places = [last.populations[p] for p in set.intersection(*reachable)]
    if not meeting_places:
        names = (last.populations[p].name for p in sorted(occupied))
        raise ValueError(
            f"The samples can never coalesce: their ancestors end up apart, in "
            f"{checks.listing(names)}. Add a common ancestor or migration to the model."
        )
    if all(state.growth_rate < 0 for state in meeting_places):
        raise ValueError(
            "The samples may never coalesce, because the population grows without "
            "bound into the past. End the negative growth rate at some time."
        )


def _occupied(
    demography: msprime.Demography, draw: Draw
) -> Iterator[tuple[events.Epoch, set[int]]]:
    """Yield each epoch that has lineages, and the populations that may hold them."""
    occupied: set[int] = set()
    for epoch in epochs_of(demography):
        for event in epoch.events:
            occupied = _after_event(demography, event, occupied)
        for population, _, time in draw.samples:
            if epoch.start_time <= time < epoch.end_time:
                if not epoch.populations[population].active:
                    raise ValueError(
                        f"Cannot sample {demography[population].name!r} at {time:g} "
                        "generations ago. Choose a time while it exists."
                    )
                occupied = occupied | {population}
        occupied = _spread(occupied, epoch.migration_matrix)
        if occupied:
            yield epoch, occupied


def epochs_of(demography: msprime.Demography) -> list[events.Epoch]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # msprime repeats them when it simulates
        with msprime_objections("The msprime demography is invalid"):
            return demography.debug().epochs


class Movement(NamedTuple):
    """The lineages in each of ``movers`` go to ``targets``, with these shares."""

    movers: list[int]
    targets: list[int]
    shares: list[float]
    leaves_some: bool


def movement(demography: msprime.Demography, event: events.DemographicEvent) -> Movement:
    """What an event does to lineages. Most kinds move none."""
    leaves_some = False
    if isinstance(event, events.PopulationSplit):
        movers, targets, shares = event.derived, [event.ancestral], [1.0]
    elif isinstance(event, events.Admixture):
        movers, targets, shares = [event.derived], event.ancestral, event.proportions
    elif isinstance(event, events.MassMigration):
        movers, targets, shares = [event.source], [event.dest], [event.proportion]
        leaves_some = event.proportion != 1
    else:
        movers, targets, shares = [], [], []
    return Movement(
        [demography[name].id for name in movers],
        [demography[name].id for name in targets],
        shares,
        leaves_some,
    )


def _after_event(
    demography: msprime.Demography, event: events.DemographicEvent, occupied: set[int]
) -> set[int]:
    movers, targets, shares, leaves_some = movement(demography, event)
    if occupied.isdisjoint(movers):
        return occupied
    remaining = occupied if leaves_some else occupied.difference(movers)
    return remaining.union(itertools.compress(targets, shares))


def _spread(populations: set[int], migration_matrix: np.ndarray) -> set[int]:
    """These populations, and all that migration can take their lineages to."""
    reached = np.flatnonzero(migration_matrix[sorted(populations)].any(axis=0))
    wider = populations | set(reached.tolist())
    return wider if wider == populations else _spread(wider, migration_matrix)
