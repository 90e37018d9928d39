"""Data for tests, benchmarks and slow checks."""

import pathlib
import re

import demes
import msprime
import numpy as np
import tskit

import tskit_triallelic as tri

DATA = pathlib.Path(__file__).parent / "data"
PUBLIC_DATA = pathlib.Path(__file__).parents[2] / "shared" / "data"
GROWTH = DATA / "sudden_growth.yaml"
OUT_OF_AFRICA = DATA / "out_of_africa.yaml"
SPLIT = DATA / "split_with_migration.yaml"


def genomes(n, population=None):
    return [msprime.SampleSet(n, population, ploidy=1)]


def two_epochs(recent, ancient, time):
    builder = demes.Builder()
    epochs = [{"start_size": ancient, "end_time": time}, {"start_size": recent}]
    builder.add_deme("pop", epochs=epochs)
    return builder.resolve()


def trees(individuals, length, seed, rate=0, model=None, demography=None):
    """A recombining tree sequence, with mutations if ``rate`` is given."""
    if demography is None:
        demography = msprime.Demography.isolated_model([10_000])
    elif not isinstance(demography, msprime.Demography):
        demography = msprime.Demography.from_demes(demes.load(demography))
    ts = msprime.sim_ancestry(
        individuals,
        demography=demography,
        sequence_length=length,
        recombination_rate=1e-8,
        random_seed=seed,
    )
    return msprime.sim_mutations(ts, rate=rate, model=model, random_seed=seed)


def draw_counts(spectrum, num_sites, rng):
    """Counts of shape (num_sites, populations, 3) from a dense or sparse spectrum."""
    if isinstance(spectrum, np.ndarray):
        coords = np.nonzero(spectrum)
        weights = spectrum[coords]
    else:
        coords, weights = spectrum.coords, spectrum.data
    chosen = rng.choice(len(weights), num_sites, p=weights / weights.sum())
    b, c = np.split(np.transpose([axis[chosen] for axis in coords]), 2, axis=1)
    sizes = np.array(spectrum.shape[: b.shape[1]]) - 1
    return np.stack([sizes - b - c, b, c], axis=2)


def draw_sites(sums, num_sites, rng, fraction=0.0):
    spectrum = sums.spectrum(simultaneous_fraction=fraction, sparse=True)
    return tri.Sites(draw_counts(spectrum, num_sites, rng), populations=sums.populations)


def draw_named_sites(sums, num_sites, rng, fraction, model):
    """Sites with alleles, each drawn in proportion to its two-mutation weight."""
    p, root, names = model.transition_matrix, model.root_distribution, model.alleles
    triples = [t for t in np.ndindex(4, 4, 4) if len(set(t)) == 3]
    independent = np.array(
        [
            root[a] * p[a, b] * (p[b, c] * sums.nested + p[a, c] * sums.nonnested)
            for a, b, c in triples
        ]
    )
    # The test takes λ to be the same for every triple, in either order of b and c.
    mass = dict(zip(triples, independent.sum(axis=(1, 2)), strict=True))
    simultaneous = np.array(
        [(mass[a, b, c] + mass[a, c, b]) * sums.siblings for a, b, c in triples]
    )
    chances = (1 - fraction) * independent / independent.sum()
    chances += fraction * simultaneous / simultaneous.sum()
    drawn = rng.choice(chances.size, num_sites, p=chances.ravel())
    triple, b, c = np.unravel_index(drawn, chances.shape)
    counts = np.c_[sums.sample_sizes[0] - b - c, b, c]
    return tri.Sites(counts, np.array(names)[np.array(triples)[triple]])


def with_wrong_ancestors(sites, share, rng):
    shifts = rng.choice(3, sites.num_sites, p=[1 - share, share / 2, share / 2])
    order = (shifts[:, None] + np.arange(3)) % 3
    counts = np.take_along_axis(sites.counts[:, 0], order, axis=1)
    return tri.Sites(counts, np.take_along_axis(sites.alleles, order, axis=1))


def plant(ts, fraction, seed):
    """Add simultaneous sites until they are about ``fraction`` of triallelic ones."""
    wanted = tri.triallelic_sites(ts).num_sites * fraction / (1 - fraction)
    rate = wanted / ((ts.num_samples - 2) * ts.sequence_length)
    return tri.sim_simultaneous_mutations(ts, rate, random_seed=seed)


def random_forest(rng, num_samples=7, num_nodes=16, num_trees=6):
    """Trees with every awkward feature, and sites with several mutations.

    They have polytomies, unary nodes, several roots, gaps, isolated, internal and
    ancient samples, and branches with no sample below.
    """
    tables = tskit.TableCollection(num_trees * 10)
    times = np.sort(rng.exponential(size=num_nodes) * (rng.random(num_nodes) > 0.3))
    likelihood = 1 / (1 + np.arange(num_nodes)) ** 2
    samples = rng.choice(num_nodes, num_samples, False, likelihood / likelihood.sum())
    tables.nodes.set_columns(np.isin(range(num_nodes), samples).astype(np.uint32), times)
    parents = np.full(num_nodes, -1)
    for index in range(num_trees):
        for child in np.flatnonzero(rng.random(num_nodes) < (0.2 if index else 1)):
            older = np.flatnonzero(times > times[child])[:6]
            is_root = len(older) == 0 or rng.random() < 0.08
            parents[child] = -1 if is_root else rng.choice(older)
        for child in np.flatnonzero((parents >= 0) & (rng.random() > 0.1)):
            tables.edges.add_row(10 * index, 10 * index + 10, parents[child], child)
        for position in range(10 * index + 1, 10 * index + 10, 2):
            site = tables.sites.add_row(position, rng.choice(list("ACGT")))
            for node in np.sort(rng.choice(num_nodes, rng.integers(7)))[::-1]:
                tables.mutations.add_row(site, node, rng.choice(list("ACGT")))
    tables.sort()
    tables.edges.squash()
    tables.sort()
    tables.build_index()
    tables.compute_mutation_parents()
    return tables.tree_sequence()


def with_ancestors(ts):
    """tskit's VCF, with its REF as INFO/AA."""
    text = ts.as_vcf(allow_position_zero=True)
    return re.sub(r"\t(\w)(\t\S+\t\.\tPASS\t)\.", r"\t\1\2AA=\1", text)
