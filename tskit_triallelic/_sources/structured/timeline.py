"""A demography and its samples, as what happens to lineages from the present back.

Lineages live in *places*: the model's demes, and then one for each sample, where its
genomes wait unchanged until their time comes to move into their deme.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import demes
import msprime
import numpy as np
from msprime import demography as events

from ..demography import PROPORTION_TOLERANCE, Draw, Model, growth_rate
from ..lineages import BOTTLENECKS, check_coalescence, epochs_of, movement
from ..simulation.conversion import to_msprime


class Unsolvable(Exception):
    """A sentence on why the moment equations cannot serve."""


class TooLarge(Unsolvable):
    """One that fewer genomes would mend."""


class Move(NamedTuple):
    """Each lineage in a place goes to every place with the chance in ``shares``."""

    time: float
    place: int
    shares: np.ndarray


class Interval(NamedTuple):
    """A stretch with no event. The arrays have an entry for each place."""

    young: float
    old: float
    genomes: np.ndarray  # at the young end, and infinite where no deme is alive
    growth: np.ndarray  # exponential, forwards in time
    slope: np.ndarray  # linear, in genomes for each generation back
    migration: np.ndarray  # the generator of one lineage's place

    def coalescence(self, time: float) -> np.ndarray:
        """The rate for two lineages in each place."""
        elapsed = time - self.young
        shrinkage = np.exp(self.growth * elapsed)
        return shrinkage / (self.genomes + self.slope * elapsed)

    def size_change(self, time: float) -> np.ndarray:
        """The absolute rate of change of each size's logarithm."""
        return abs(self.growth - self.slope * self.coalescence(time))


class Timeline:
    def __init__(self, model: Model, draw: Draw) -> None:
        self.names = model.names
        self.num_demes = len(model.names)
        self.num_places = self.num_demes + len(draw.samples)
        #: The lineages in each place, before anything has happened.
        self.lineages = [0] * self.num_demes + [s.genomes for s in draw.samples]
        self._ploidy = draw.ploidy
        self._moves: list[Move] = []
        self._intervals: list[Interval] = []
        if isinstance(model.source, demes.Graph):
            self._add_graph(model.source)
            if sum(not deme.ancestors for deme in model.source.demes) > 1:
                check_coalescence(to_msprime(model, draw), draw)
        elif callable(model.source):
            raise Unsolvable("A size function is solved only for samples of one age.")
        else:
            demography = to_msprime(model, draw)
            check_coalescence(demography, draw)
            self._add_epochs(demography)
        # As in msprime, an event does not move the genomes sampled at its own time.
        for place, sample in enumerate(draw.samples, self.num_demes):
            self._add_move(sample.time, place, [sample.population], [1.0])

    def __iter__(self) -> Iterator[Move | tuple[Interval, float, float]]:
        """Moves, and between them an interval with the two ends of a part of it."""
        first = min(m.time for m in self._moves if m.place >= self.num_demes)
        times = {move.time for move in self._moves} | {x.young for x in self._intervals}
        for young, old in itertools.pairwise([*sorted(times), math.inf]):
            yield from (move for move in self._moves if move.time == young)
            if young >= first:
                around = (x for x in self._intervals if x.young <= young < x.old)
                yield next(around), young, old

    def _add_move(
        self, time: float, place: int, targets: Sequence[int], shares: Sequence[float]
    ) -> None:
        chances = np.bincount(targets, shares, self.num_places)
        remaining = 1 - chances.sum()
        if remaining > PROPORTION_TOLERANCE:
            chances[place] += remaining
        self._moves.append(Move(time, place, chances / chances.sum()))

    def _add_interval(self, young: float, old: float) -> Interval:
        """A new interval, for its arrays to be filled in."""
        size = self.num_places
        genomes = np.full(size, math.inf)
        zeros = np.zeros(size), np.zeros(size), np.zeros((size, size))
        self._intervals.append(Interval(young, old, genomes, *zeros))
        return self._intervals[-1]

    def _add_graph(self, graph: demes.Graph) -> None:
        place = {deme.name: index for index, deme in enumerate(graph.demes)}
        for pulse in reversed(graph.pulses):
            sources = [place[name] for name in pulse.sources]
            self._add_move(pulse.time, place[pulse.dest], sources, pulse.proportions)
        for deme in graph.demes:
            if ancestors := [place[name] for name in deme.ancestors]:
                shares = [share / sum(deme.proportions) for share in deme.proportions]
                self._add_move(deme.start_time, place[deme.name], ancestors, shares)
        epochs = [(place[d.name], epoch) for d in graph.demes for epoch in d.epochs]
        spans: list[demes.Epoch | demes.AsymmetricMigration] = [*graph.migrations]
        spans += [epoch for _, epoch in epochs]
        times = {0.0, *(t for span in spans for t in (span.start_time, span.end_time))}
        for young, old in itertools.pairwise(sorted(times)):
            interval = self._add_interval(young, old)
            for index, epoch in epochs:
                if epoch.end_time <= young < epoch.start_time:
                    self._set_size(interval, index, epoch)
            for flow in graph.migrations:
                if flow.end_time <= young < flow.start_time:
                    interval.migration[place[flow.dest], place[flow.source]] = flow.rate
            _balance(interval.migration)

    def _set_size(self, interval: Interval, place: int, epoch: demes.Epoch) -> None:
        elapsed = interval.young - epoch.end_time
        if epoch.size_function == "linear":
            slope = (epoch.start_size - epoch.end_size) / epoch.time_span
            size = epoch.end_size + slope * elapsed
            interval.slope[place] = self._ploidy * slope
        else:
            interval.growth[place] = growth_rate(epoch)
            size = epoch.end_size * math.exp(-growth_rate(epoch) * elapsed)
        interval.genomes[place] = self._ploidy * size

    def _add_epochs(self, demography: msprime.Demography) -> None:
        for epoch in epochs_of(demography):
            for event in epoch.events:
                self._add_event(demography, event)
            interval = self._add_interval(epoch.start_time, epoch.end_time)
            for place, state in enumerate(epoch.populations):
                if state.active and state.start_size > 0:
                    interval.genomes[place] = self._ploidy * state.start_size
                    interval.growth[place] = state.growth_rate
            of_demes = slice(self.num_demes)
            interval.migration[of_demes, of_demes] = epoch.migration_matrix
            _balance(interval.migration)

    def _add_event(
        self, demography: msprime.Demography, event: events.DemographicEvent
    ) -> None:
        if isinstance(event, BOTTLENECKS):
            raise Unsolvable("The exact solver cannot follow msprime's bottlenecks.")
        movers, targets, shares, _ = movement(demography, event)
        for mover in movers:
            self._add_move(event.time, mover, targets, shares)


def _balance(migration: np.ndarray) -> None:
    np.fill_diagonal(migration, -migration.sum(axis=1))
