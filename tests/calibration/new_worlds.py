"""Five worlds chosen to break the test on counts, without sight of its code or results.

Do not tune the test on them, or them on the test.
"""

import msprime
import numpy as np

import tskit_triallelic as tri

from . import mutations, verdicts, worlds
from .mutations import INSTANT, seed_from
from .odd_worlds import LENGTH, NUM_LOCI, STRIDE, World


def patch_map(offsets, width, inside, outside):
    """One rate in a patch of each locus, at that offset, and another elsewhere."""
    starts = STRIDE * np.arange(NUM_LOCI) + offsets
    return msprime.RateMap(
        position=np.r_[0, np.c_[starts, starts + width].ravel(), NUM_LOCI * STRIDE],
        rate=np.r_[outside, np.tile([inside, outside], NUM_LOCI)],
    )


class Methylation(World):
    """One base in 55 is a methylated C, which mutates 12 times as fast, mostly to T."""

    n = 64

    def mutated(self, rng):
        rate, speed = 0.7 * self.rate, 12
        # Once the C is lost, the site mutates at the usual rate.
        steps = np.eye(4) + (msprime.HKY(4).transition_matrix - np.eye(4)) / speed
        steps[1] = 0.06, 0, 0.06, 0.88
        methylated = msprime.MatrixMutationModel(list("ACGT"), [0, 1, 0, 0], steps)
        ts = self.trees
        for model, rates in (
            (methylated, (speed * rate, 0)),
            (msprime.HKY(4), (0, rate)),
        ):
            ts = msprime.sim_mutations(
                ts, patch_map(1, 4, *rates), model=model, random_seed=seed_from(rng)
            )
        return mutations.with_bases_shuffled(ts, LENGTH, rng)


class DiscoveryPanel(World):
    """Everyone is called, but only at the sites that vary in a quarter of them."""

    n = 120

    def read(self, ts, rng):
        panel = ts.genotype_matrix(samples=np.arange(self.n // 4))
        unseen = np.flatnonzero(np.ptp(panel, axis=1) == 0)
        return tri.read_dataset(ts.delete_sites(unseen))


class NoisyPositions(World):
    """At one base in 220, each genome is misread as another base one time in 200."""

    n = 80
    has_false_calls = True

    def read(self, ts, rng):
        errors = patch_map(rng.integers(1, LENGTH, NUM_LOCI), 1, 0.005 / INSTANT, 0)
        ts = msprime.sim_mutations(
            ts, errors, end_time=INSTANT, random_seed=seed_from(rng)
        )
        return tri.read_dataset(ts)


class CollapsedParalogs(World):
    """At one locus in twenty, each person's second genome is read from an old copy."""

    n = 40
    has_false_calls = True

    def ancestry(self):
        return {
            "samples": {0: self.n // 2, 1: self.n // 4},
            "demography": worlds.split(200_000),
        }

    def copied(self, rng):
        genomes = np.arange(self.n)
        if rng.random() < 0.05:
            genomes[1::2] = self.n + np.arange(self.n // 2)
        return genomes


class ClusterFilter(World):
    """The caller drops any three variable sites that lie within ten bases."""

    n = 16

    def __init__(self):
        super().__init__()
        self.rate *= 1.4  # to make up for the sites that are dropped

    def ancestry(self):
        return {"samples": self.n // 2, "population_size": 100_000}

    def read(self, ts, rng):
        variable = np.flatnonzero(np.ptp(ts.genotype_matrix(), axis=1))
        positions = ts.sites_position[variable]
        firsts = np.flatnonzero(positions[2:] - positions[:-2] < 10)
        clustered = np.unique(firsts[:, None] + np.arange(3))
        return tri.read_dataset(ts.delete_sites(variable[clustered]))


WORLDS = {
    "methylation": Methylation,
    "discovery panel": DiscoveryPanel,
    "noisy positions": NoisyPositions,
    "collapsed paralogs": CollapsedParalogs,
    "cluster filter": ClusterFilter,
}


def new_worlds():
    yield from verdicts.in_made_worlds(WORLDS)
