"""Five further worlds for the test on counts, each with an odd biology or calling.

A world's loci are simulated once, and each data set puts fresh mutations on them.
"""

import msprime
import numpy as np
import tskit

import tskit_triallelic as tri

from . import calls, forests, mutations, verdicts, worlds
from .mutations import BASES, seed_from

NUM_LOCI, LENGTH = 1000, 220
MUTATIONS_PER_BASE = 0.1  # with those loci, about 500 triallelic sites
STRIDE = LENGTH + forests.GAP


class World:
    """Growth, HKY mutations and perfect calls, unless a subclass says otherwise."""

    n: int  # genomes, in diploids
    first_base = 0

    def __init__(self):
        self.trees = self.forest()
        lengths = [tree.total_branch_length * tree.span for tree in self.trees.trees()]
        self.rate = MUTATIONS_PER_BASE * NUM_LOCI * LENGTH / sum(lengths)
        self.num_inner_nodes = self.trees.num_nodes - self.n - NUM_LOCI  # less the roots

    def ancestry(self):
        return {"samples": self.n // 2, "demography": worlds.african()}

    def copied(self, rng):
        """For each genome, the simulated one that it is a copy of at one locus."""
        return np.arange(self.n)

    def mutated(self, rng):
        return msprime.sim_mutations(
            self.trees, self.rate, model=msprime.HKY(4), random_seed=seed_from(rng)
        )

    def read(self, ts, rng):
        return tri.read_dataset(ts)

    def forest(self):
        rng = np.random.default_rng(1)
        tables = tskit.TableCollection(NUM_LOCI * STRIDE)
        tables.time_units = "generations"
        for _ in range(self.n // 2):
            individual = tables.individuals.add_row()
            for _ in range(2):
                tables.nodes.add_row(tskit.NODE_IS_SAMPLE, individual=individual)
        loci = msprime.sim_ancestry(
            **self.ancestry(),
            sequence_length=LENGTH,
            num_replicates=NUM_LOCI,
            random_seed=1,
            record_provenance=False,
        )
        for locus, ts in enumerate(loci):
            forests.append_locus(tables, ts, locus * STRIDE, self.copied(rng))
        tables.sort()
        tables.simplify(record_provenance=False)
        return tables.tree_sequence()

    def datasets(self, seed):
        """For each share, a Dataset and which of its triallelic sites were planted."""
        rng = np.random.default_rng(seed)
        independent = self.mutated(rng)
        num_sites = len(tri.triallelic_sites(independent))
        for share in verdicts.SHARES:
            ts = independent
            if share:
                wanted = num_sites * share / (1 - share)
                rate = wanted / (self.num_inner_nodes * LENGTH)
                ts = tri.sim_simultaneous_mutations(ts, rate, random_seed=seed_from(rng))
            planted = np.setdiff1d(ts.sites_position, independent.sites_position, True)
            data = self.read(ts, rng)
            yield data, np.isin(data.sites.position, planted + self.first_base)


class Sweepstakes(World):
    """A few parents leave most of the young, as in cod: a Beta coalescent, α = 1.3."""

    n = 200

    def ancestry(self):
        return {
            "samples": self.n // 2,
            "population_size": 1e12,  # so that branches are far longer than a generation
            "model": msprime.BetaCoalescent(alpha=1.3),
        }


class Selfing(World):
    """A plant that mostly selfs, read as diploids, is homozygous at 90% of its loci."""

    n = 60

    def ancestry(self):
        return {"samples": self.n // 2, "population_size": 100_000}

    def copied(self, rng):
        genomes = np.arange(self.n)
        genomes[1::2] -= rng.random(self.n // 2) < 0.9
        return genomes


class ClusteredMutations(World):
    """One mutation in twenty brings a second, on its branch and within 20 bases."""

    n = 400

    def mutated(self, rng):
        ts = super().mutated(rng)
        firsts = np.flatnonzero(rng.random(ts.num_mutations) < 0.05)
        starts = ts.sites_position[ts.mutations_site[firsts]]
        steps = np.minimum(rng.geometric(0.25, len(firsts)), 20)
        positions, kept = np.unique(starts + steps, return_index=True)
        is_free = (positions % STRIDE < LENGTH) & ~np.isin(positions, ts.sites_position)
        tables = ts.dump_tables()
        for position, first in zip(
            positions[is_free], firsts[kept][is_free], strict=True
        ):
            ancestral, derived = map(chr, rng.permutation(BASES)[:2])
            tables.mutations.add_row(
                tables.sites.add_row(position, ancestral),
                node=ts.mutations_node[first],
                derived_state=derived,
                time=ts.mutations_time[first],
            )
        tables.sort()
        tables.build_index()
        return mutations.with_rows(tables, np.arange(len(tables.mutations)))


class ShiftingSpectrum(World):
    """Transitions fell from 2.5 to 1.5 a transversion, 2,000 generations ago."""

    n = 150

    def mutated(self, rng):
        ts = self.trees
        for kappa, era in ((5, {"start_time": 2000}), (3, {"end_time": 2000})):
            ts = msprime.sim_mutations(
                ts,
                self.rate,
                model=msprime.HKY(kappa),
                random_seed=seed_from(rng),
                **era,
            )
        return ts


class LowCoverage(World):
    """About five reads a call, varying by locus and person, often miss an allele."""

    n = 30
    first_base = 1

    def read(self, ts, rng):
        starts, _, genotypes = zip(*calls.records(ts), strict=True)
        genotypes = np.reshape(genotypes, (len(starts), -1, 2))
        loci = [(int(start.split("\t")[1]) - 1) // STRIDE for start in starts]
        depth = 5 * np.outer(
            rng.gamma(10, 0.1, NUM_LOCI)[loci], rng.gamma(10, 0.1, self.n // 2)
        )
        is_seen = rng.random(genotypes.shape) > np.exp(-depth / 2)[:, :, None]
        called = np.where(is_seen, genotypes, genotypes[:, :, ::-1])
        text = np.empty((*depth.shape, 4), np.uint8)
        text[:] = list(b"\t0/0")
        text[:, :, 1::2] = ord("0") + np.sort(called)
        text[~is_seen.any(axis=2)] = list(b"\t./.")
        names = "".join(f"\ts{index}" for index in range(self.n // 2))
        lines = [
            f"{start}\tGT{row.tobytes().decode()}"
            for start, row in zip(starts, text, strict=True)
        ]
        return calls.read([f"{calls.HEADER}\tFORMAT{names}", *lines])


WORLDS = {
    "sweepstakes": Sweepstakes,
    "selfing": Selfing,
    "clustered mutations": ClusteredMutations,
    "shifting spectrum": ShiftingSpectrum,
    "low coverage": LowCoverage,
}


def odd_worlds():
    yield from verdicts.in_made_worlds(WORLDS)
