"""The verdicts of the test on counts, through the calls that users run."""

import collections
import dataclasses
import functools
from typing import NamedTuple

import msprime
import numpy as np
import scipy.stats

import tskit_triallelic as tri

from .. import simulate
from . import calls, forests, worlds
from .rates import percent, seeds, selected

SHARES = (0, 0.1)
NUM_SITES = 1200
CHANCE = 0.01  # one world fails only if it is past a bar by more than this chance

# How many of the first data sets of `no_null` the first release found simultaneous at
# λ = 0.1. Measure them again if the worlds change.
RELEASE_SETS = 20
RELEASE_FOUND = {
    "growth": 20,
    "structure": 19,
    "background selection": 19,
    "varied rates": 19,
    "diverse species": 18,
    "false singletons": 7,
    "missed singletons": 20,
    "wrong ancestors": 20,
    "all at once": 2,
}


class Outcome(NamedTuple):
    result: object
    truth: float  # the planted share among the sites that the test used

    @property
    def is_found(self):
        return self.result.verdict == "simultaneous"

    @property
    def is_withheld(self):
        return self.result.verdict == "withheld"

    @property
    def is_covered(self):
        low, high = self.result.confidence_interval
        return low <= self.truth <= high


class Run(NamedTuple):
    """One world's outcomes, with no simultaneous sites and with some planted."""

    name: str
    null: tuple
    planted: tuple = ()
    has_false_calls: bool = False

    def false_verdicts(self):
        return [x.is_found for x in self.null]

    def withheld(self):
        return [x.is_withheld for x in self.null + self.planted]

    def covered(self):
        return [x.is_covered for x in self.null + self.planted if not x.is_withheld]

    def found(self):
        return [x.is_found for x in self.planted]

    def row(self):
        tallies = {
            "false": self.false_verdicts(),
            "withheld": self.withheld(),
            "covered": self.covered(),
            "power": self.found(),
        }
        parts = [f"{name} {sum(x)}/{len(x)}" for name, x in tallies.items() if x]
        for outcomes in filter(None, (self.null, self.planted)):
            estimate = np.mean([x.result.simultaneous_fraction for x in outcomes])
            error = np.mean([x.result.standard_error for x in outcomes])
            truth = np.mean([x.truth for x in outcomes])
            parts.append(f"{estimate:.3f} ± {error:.3f} for {truth:.3f}")
        causes = collections.Counter(
            cause
            for x in self.null + self.planted
            for cause in getattr(x.result, "causes", ())  # the first release has none
        )
        parts += [f"{cause} {count}" for cause, count in causes.most_common()]
        return self.name, "; ".join(parts), "", True


def tested(data, is_planted, seed, null=None):
    result = tri.likelihood_ratio_test(data, null, num_bootstraps=199, random_seed=seed)
    if not is_planted.any():
        return Outcome(result, 0)
    counts = data.sites.counts.sum(axis=1)
    copies = counts[:, 1:] if result.polarised else counts
    return Outcome(result, is_planted[copies.min(axis=1) >= result.min_count].mean())


def bar(label, runs, measure, low=None, high=None):
    """A row for the worlds together, and one for each world that fails alone."""
    measured = {run.name: outcomes for run in runs if (outcomes := measure(run))}
    if measured:
        yield percent(label, np.concatenate(list(measured.values())), low, high)
    for name, outcomes in measured.items():
        if is_past_chance(outcomes, low, high):
            yield percent(f"{label}: {name}", outcomes, low, high)


def is_past_chance(outcomes, low, high):
    limit, side = (low, "less") if high is None else (high, "greater")
    test = scipy.stats.binomtest(int(sum(outcomes)), len(outcomes), limit / 100, side)
    return test.pvalue < CHANCE


def bars(runs):
    clean = [run for run in runs if not run.has_false_calls]
    yield from bar("False verdicts", runs, Run.false_verdicts, high=7)
    yield from bar("Intervals that cover the truth", runs, Run.covered, low=90)
    yield from bar("Withheld, without false calls", clean, Run.withheld, high=10)


def power_against_release(runs):
    """On the data sets that the release was given."""
    found = {
        run.name: sum(run.found()[:RELEASE_SETS])
        for run in runs
        if run.name in RELEASE_FOUND and len(run.planted) >= RELEASE_SETS
    }
    if not found:
        return
    now, then = sum(found.values()), sum(RELEASE_FOUND[name] for name in found)
    total = RELEASE_SETS * len(found)
    yield "Power", f"{now}/{total}", f"at least the release's {then}", now >= then
    for name, now in found.items():
        then = RELEASE_FOUND[name]
        # The release's power is an estimate too, so this compares two samples.
        table = [[now, RELEASE_SETS - now], [then, RELEASE_SETS - then]]
        if scipy.stats.fisher_exact(table, "less").pvalue < CHANCE:
            yield f"Power: {name}", f"{now}/{RELEASE_SETS}", f"at least {then}", False


def in_worlds(chosen, num_sets, make=worlds.Sampler.datasets, n=100, **size):
    """Yields a row for each world as it finishes, and returns the runs."""
    runs = []
    for name, world in selected(chosen):
        sampler = worlds.Sampler(world, n, **{"num_sites": NUM_SITES} | size)
        outcomes = [
            [tested(*made, seed) for made in make(sampler, seed, SHARES)]
            for seed in seeds(num_sets)
        ]
        runs.append(Run(name, *zip(*outcomes, strict=True), world.has_false_calls))
        yield runs[-1].row()
    return runs


def in_made_worlds(makers):
    """Each maker gives a world that has its own way to make data sets."""
    runs = []
    for name, make in selected(makers):
        world = make()
        outcomes = [
            [tested(*made, seed) for made in world.datasets(seed)] for seed in seeds(100)
        ]
        has_false_calls = getattr(world, "has_false_calls", False)
        runs.append(Run(name, *zip(*outcomes, strict=True), has_false_calls))
        yield runs[-1].row()
    yield from bars(runs)


def no_null():
    runs = yield from in_worlds(worlds.WORLDS | worlds.HARDER, 100)
    yield from bars(runs)
    yield from power_against_release(runs)


def few_sites():
    runs = yield from in_worlds(worlds.WORLDS, 100, num_sites=200, num_trees=1000)
    yield from bars(runs)


def large_samples():
    runs = yield from in_worlds(worlds.WORLDS, 30, n=1000, num_trees=1000)
    yield from bars(runs)


def many_sites():
    # A faster rate halves the diallelic sites, which take most of the memory.
    growth = {"growth": worlds.World(rate=2e-7)}
    runs = yield from in_worlds(growth, 3, num_sites=100_000, num_trees=2000)
    for run in runs:
        intervals = [x.result.confidence_interval for x in run.null + run.planted]
        half = np.diff(intervals).max() / 2
        yield (
            "Widest half-width, 100,000 sites",
            f"{half:.4f}",
            "under 0.015",
            half < 0.015,
        )


def without_neighbours(sampler, seed, shares):
    for data, is_planted in sampler.datasets(seed, shares):
        if hasattr(data, "neighbours"):  # the first release has none
            data = dataclasses.replace(data, neighbours=None)
        yield data, is_planted


def no_pairs():
    """The fitted history is the null."""
    for label, make in (
        (
            "From a sites-only VCF",
            functools.partial(worlds.Sampler.datasets, sites_only=True),
        ),
        ("With neighbours removed", without_neighbours),
    ):
        yield f"**{label}**", "", "", True
        runs = yield from in_worlds(worlds.WORLDS, 100, make)
        yield from bars(runs)


def labelled_demes(recent_size):
    """Three demes, against a null with that recent size. The truth is 10,000."""
    world = worlds.HARDER["three demes"]
    # With many sites, a poor fit would give the wrong null away.
    sampler = worlds.Sampler(world, 100, 400)
    genomes = forests.genomes_by_population(world, 100)
    null = tri.expected_branch_sums(
        worlds.three_demes(recent_size),
        {name: len(nodes) // 2 for name, nodes in genomes.items()},
        random_seed=1001,
    )
    for seed in seeds(100):
        ((ts, _),) = sampler.tree_sequences(seed, [0])
        data = tri.read_dataset(ts, sample_sets=genomes)
        yield tested(data, np.zeros(0), seed, null)


def own_trees(**changes):
    world = dataclasses.replace(worlds.HARDER["recapitated"], **changes)
    sampler = worlds.Sampler(world, 100, NUM_SITES)
    for seed in seeds(100):
        ((ts, _),) = sampler.tree_sequences(seed, [0])
        yield tested(ts, np.zeros(0), seed)


def given_nulls():
    wrong = {
        "demes with wrong sizes": labelled_demes(2000),
        "own trees with old branches unmutated": own_trees(),
        "own trees with old branches unmutated and a rate map": own_trees(rate_map=True),
    }
    right = {
        "demes with right sizes": labelled_demes(10_000),
        "own trees": own_trees(mutated_until=None),
        "own trees with a rate map": own_trees(mutated_until=None, rate_map=True),
    }
    runs = []
    for name, outcomes in selected(wrong | right):
        runs.append(Run(name, tuple(outcomes)))
        yield runs[-1].row()
    wrong_runs = [run for run in runs if run.name in wrong]
    right_runs = [run for run in runs if run.name in right]
    yield from bar(
        "Wrong nulls: false verdicts", wrong_runs, Run.false_verdicts, high=10
    )
    yield from bar(
        "Right nulls: false verdicts", right_runs, Run.false_verdicts, high=10
    )
    yield from bar("Right nulls: withheld", right_runs, Run.withheld, high=10)


def linked_sequence():
    """10 Mb with recombination, read from a VCF."""
    outcomes = [], []
    for seed in seeds(100):
        ts = simulate.trees(50, 1e7, seed, 1e-7, msprime.HKY(4), worlds.african())
        for found, share in zip(outcomes, SHARES, strict=True):
            data = calls.read(
                [simulate.with_ancestors(simulate.plant(ts, share, seed)).rstrip()]
            )
            is_planted = ~np.isin(data.sites.position, ts.sites_position)
            found.append(tested(data, is_planted, seed))
    yield Run("10 Mb of linked sequence", *map(tuple, outcomes)).row()
