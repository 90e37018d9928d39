"""Where the samples' ancestors can be: in one population at a time, or in several."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import demes
import msprime
import numpy as np
from msprime import demography as events

from .._support import checks
from .demography import Model, Draw, growth_rate
from .exact.steps import Epoch, Steps, steps_for_epochs, steps_for_function

_BOTTLENECKS = (events.SimpleBottleneck, events.InstantaneousBottleneck)


def size_history(model: Model, draw: Draw) -> Steps | None:
    """The solver's steps, or ``None`` if the samples have no single size history."""
    if len(draw.axes) > 1 or not draw.at_one_time:
        return None
    source, (population, _, time) = model.source, draw.samples[0]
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
            duration, size = epoch.start_time - end, deme.size_at(end)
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
    return older and epochs + older


def _msprime_epochs(demography: Any, draw: Draw) -> list[Epoch] | None:
    check_coalescence(demography, draw)
    epochs: list[Epoch] = []
    time = draw.samples[0].time
    for epoch, occupied in _occupied(demography, draw):
        if len(occupied) > 1 or any(isinstance(e, _BOTTLENECKS) for e in epoch.events):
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


def check_coalescence(demography: Any, draw: Draw) -> None:
    """Refuse samples that msprime would simulate for ever."""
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


def _occupied(demography: Any, draw: Draw) -> Iterator[tuple[Any, set[int]]]:
    """Yield each epoch that has lineages, and the populations that may hold them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # msprime repeats them when it simulates
        try:
            epochs = demography.debug().epochs
        except (msprime._msprime.InputError, msprime._msprime.LibraryError) as error:
            raise ValueError(f"The msprime demography is invalid: {error}") from None
    occupied: set[int] = set()
    for epoch in epochs:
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


def _after_event(demography: Any, event: Any, occupied: set[int]) -> set[int]:
    if isinstance(event, events.PopulationSplit):
        sources, targets = event.derived, [event.ancestral]
    elif isinstance(event, events.Admixture):
        shares = zip(event.ancestral, event.proportions, strict=True)
        sources, targets = [event.derived], [name for name, share in shares if share]
    elif isinstance(event, events.MassMigration) and event.proportion > 0:
        sources = [event.source]
        targets = [event.dest] if event.proportion == 1 else [event.dest, event.source]
    else:
        return occupied
    moving = occupied & {demography[source].id for source in sources}
    return (occupied - moving) | {demography[target].id for target in targets if moving}


def _spread(populations: set[int], migration_matrix: np.ndarray) -> set[int]:
    reached = np.flatnonzero(migration_matrix[sorted(populations)].any(axis=0))
    wider = populations | set(reached.tolist())
    return wider if wider == populations else _spread(wider, migration_matrix)
