"""A split with migration, and data from msprime to fit it to."""

import pathlib

import demes
import msprime

import tskit_triallelic as tri

PATH = pathlib.Path(__file__).parent / "data" / "isolation_with_migration.yaml"
GRAPH = demes.load(PATH)
TIME, SIZE, RATE = "root.epochs.0.end_time", "B.epochs.0.start_size", "migrations.0.rate"
TRUTH = {TIME: 4000, SIZE: 4000, RATE: 1e-4}
RANGES = {TIME: (2000, 100, 1e5), SIZE: (10_000, 100, 1e6), RATE: (3e-5, 1e-7, 1e-2)}


def trees(individuals, length, rate, seed, num_chromosomes=1):
    """Unlinked chromosomes, end to end, that have this length in all."""
    first, *others = msprime.sim_ancestry(
        {"A": individuals, "B": individuals},
        demography=msprime.Demography.from_demes(GRAPH),
        sequence_length=length / num_chromosomes,
        recombination_rate=1e-8,
        random_seed=seed,
        num_replicates=num_chromosomes,
    )
    ts = first.concatenate(*others) if others else first
    return msprime.sim_mutations(ts, rate=rate, random_seed=seed)


def dataset(ts):
    sets = {"A": ts.samples(population=1), "B": ts.samples(population=2)}
    return tri.read_dataset(ts, sample_sets=sets)
