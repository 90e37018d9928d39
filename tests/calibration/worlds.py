"""Data that obey none of our models, from msprime's trees and HKY mutations.

A world's loci are simulated once, and each data set puts fresh mutations on them.
Mutation rates are several times those of humans, so that fewer bases are needed.
"""

import dataclasses
import functools
import math

import demes
import msprime
import numpy as np

import tskit_triallelic as tri

from ..simulate import OUT_OF_AFRICA
from . import calls, forests, mutations

SHORTEST_LOCUS = 150
PILOT_LOCI, PILOT_LENGTH, PILOT_SITES = 200, 2000, 400


def african():
    """Tennessen et al. (2012)."""
    today = 14_474 * math.exp(0.0166 * 205)
    model = msprime.Demography.isolated_model([today], growth_rate=[0.0166])
    model.add_population_parameters_change(205, initial_size=14_474, growth_rate=0)
    model.add_population_parameters_change(5920, initial_size=7310)
    return model


def diverse():
    model = msprime.Demography.isolated_model([3e6])
    model.add_population_parameters_change(400_000, initial_size=1e6)
    return model


def structured():
    return msprime.Demography.from_demes(demes.load(OUT_OF_AFRICA))


def constant():
    return msprime.Demography.isolated_model([1e6])


def split(time):
    model = msprime.Demography.isolated_model([10_000] * 3)
    model.add_population_split(time, derived=[0, 1], ancestral=2)
    return model


def three_demes(recent_size=10_000):
    model = msprime.Demography()
    for name in "ABC":
        model.add_population(name=name, initial_size=recent_size)
    model.add_population(name="ancestors", initial_size=10_000)
    model.set_symmetric_migration_rate(list("ABC"), 5e-4)
    model.add_population_parameters_change(100, initial_size=10_000)
    model.add_population_split(4000, derived=list("ABC"), ancestral="ancestors")
    return model


@dataclasses.dataclass(frozen=True)
class World:
    demography: object = african
    rate: float = 1e-7
    populations: tuple = ((0, 1),)  # each one sampled, with its weight
    size_factors: tuple = (1,)
    star_like: float = 0
    recombination_rate: float = 0
    trios: bool = False
    varied_rates: bool = False
    rate_map: bool = False
    mutated_until: float | None = None
    gc_bias: float = 0
    false_rate: float = 0  # false singletons, per base and genome
    missed: float = 0
    wrong: float = 0
    miscalled: float = 0
    missing: float = 0

    @property
    def has_false_calls(self):
        return self.false_rate > 0 or self.miscalled > 0


BACKGROUND = (0.3, 0.6, 0.9, 1)
CONTINENTS = (("YRI", 1), ("CEU", 1), ("CHB", 1))
WORLDS = {
    "growth": World(),
    "structure": World(structured, populations=CONTINENTS),
    "background selection": World(size_factors=BACKGROUND),
    "varied rates": World(rate=5e-8, varied_rates=True),
    "diverse species": World(diverse, 3e-9, varied_rates=True),
    "false singletons": World(false_rate=4e-5),
    "missed singletons": World(missed=0.3),
    "wrong ancestors": World(wrong=0.03),
    "all at once": World(
        structured,
        5e-8,
        CONTINENTS,
        BACKGROUND,
        varied_rates=True,
        false_rate=1e-5,
        missed=0.3,
        wrong=0.03,
    ),
}
HARDER = {
    "star-like loci": World(star_like=0.2),
    "diverged populations": World(
        functools.partial(split, 100_000), 5e-8, ((0, 1), (1, 1))
    ),
    "stray individuals": World(
        functools.partial(split, 200_000), 5e-8, ((0, 48), (1, 2))
    ),
    "three demes": World(three_demes, populations=(("A", 1), ("B", 1), ("C", 1))),
    "recapitated": World(mutated_until=30_000),
    "rate map": World(rate_map=True),
    "trios": World(trios=True),
    "recombination": World(constant, 3e-9, recombination_rate=1e-8),
    "errors and missing calls": World(miscalled=1e-3, missing=0.05),
    "biased gene conversion": World(rate=2.5e-7, gc_bias=1),
}


@functools.cache
def sites_per_base(world, n):
    """How many triallelic sites the world has, from a small pilot."""
    trees = forests.forest(world, n, PILOT_LOCI, PILOT_LENGTH)
    rng, counts = np.random.default_rng(0), []
    while sum(counts) < PILOT_SITES:
        ts = mutations.mutated(trees, PILOT_LENGTH, world, rng)
        counts.append(len(tri.triallelic_sites(mutations.with_faults(ts, world, rng))))
    return np.mean(counts) / (PILOT_LOCI * PILOT_LENGTH)


@functools.lru_cache(maxsize=2)
def loci(world, n, num_sites, num_trees):
    """The trees, and the length of a locus that gives about that many sites."""
    num_bases = num_sites / sites_per_base(world, n)
    length = max(round(num_bases / num_trees), SHORTEST_LOCUS)
    return forests.forest(world, n, round(num_bases / length), length), length


class Sampler:
    """Data sets of n genomes, with about ``num_sites`` independent triallelic sites."""

    def __init__(self, world, n, num_sites, num_trees=2000):
        self.world, self.num_sites = world, num_sites
        self.trees, self.length = loci(world, n, num_sites, num_trees)

    def tree_sequences(self, seed, shares):
        """For each share, a tree sequence and the positions that were planted."""
        rng = np.random.default_rng(seed)
        independent = mutations.mutated(self.trees, self.length, self.world, rng)
        covered = self.trees.sequence_length * self.length / (self.length + forests.GAP)
        for share in shares:
            ts = independent
            if share:
                wanted = self.num_sites * share / (1 - share)
                ts = tri.sim_simultaneous_mutations(
                    ts,
                    wanted / ((ts.num_samples - 2) * covered),
                    random_seed=mutations.seed_from(rng),
                )
            planted = np.setdiff1d(ts.sites_position, independent.sites_position, True)
            yield mutations.with_faults(ts, self.world, rng), planted

    def datasets(self, seed, shares, sites_only=False):
        """For each share, a Dataset and which of its triallelic sites were planted."""
        world, rng = self.world, np.random.default_rng([seed, 1])
        for ts, planted in self.tree_sequences(seed, shares):
            if sites_only:
                data, first_base = calls.read_sites_only(ts), 1
            elif world.miscalled:
                data = calls.read_calls(ts, world.miscalled, world.missing, rng)
                first_base = 1
            else:
                data, first_base = tri.read_dataset(ts), 0
            yield data, np.isin(data.sites.position, planted + first_base)
