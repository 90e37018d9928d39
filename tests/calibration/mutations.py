"""msprime's HKY mutations on a forest, and the faults of calls, put in its tables."""

import msprime
import numpy as np
import scipy.stats

from .forests import GAP

BASES = np.frombuffer(b"ACGT", np.int8)
INSTANT = 1e-3  # generations, so that only the branch above one sample is that young


def mutated(trees, length, world, rng):
    """Fresh mutations on loci of ``length`` bases."""
    starts = np.arange(0, trees.sequence_length, length + GAP)
    rate = world.rate
    if world.varied_rates:
        offsets, factors = rate_classes(length)
        rate = msprime.RateMap(
            position=np.r_[(starts[:, None] + offsets).ravel(), trees.sequence_length],
            rate=rate * np.tile(factors, len(starts)),
        )
    elif world.rate_map:  # the same in every data set, and even within ten loci
        factors = np.random.default_rng(1).exponential(size=len(starts[::10]))
        rate = msprime.RateMap(
            position=np.r_[starts[::10], trees.sequence_length], rate=rate * factors
        )
    ts = msprime.sim_mutations(
        trees,
        rate,
        model=msprime.HKY(4),
        end_time=world.mutated_until,
        random_seed=seed_from(rng),
    )
    if world.varied_rates:
        ts = with_bases_shuffled(ts, length, rng)
    if world.gc_bias:
        ts = with_gene_conversion(ts, world.gc_bias, rng)
    return ts


def with_faults(ts, world, rng):
    if world.missed:
        is_singleton = ts.mutations_node < ts.num_samples
        is_missed = is_singleton & (rng.random(ts.num_mutations) < world.missed)
        ts = without_mutations(ts, is_missed)
    if world.false_rate:
        ts = msprime.sim_mutations(
            ts, world.false_rate / INSTANT, end_time=INSTANT, random_seed=seed_from(rng)
        )
    if world.wrong:
        ts = with_wrong_ancestors(ts, world.wrong, rng)
    return ts


def seed_from(rng):
    return int(rng.integers(1, 2**32))


def rate_classes(length):
    """Gamma with a CV of 0.7, and one base in 50 twelve times as fast, in classes.

    A map with a rate for each base is too slow. So a locus has its bases in order of
    class, and they are shuffled afterwards. Returns each class's first base and rate.
    """
    num_fast = round(length / 50)
    offsets, factors = [], []
    for first, count, speed, quantiles in (
        (0, length - num_fast, 1, [0, 0.25, 0.55, 0.8, 0.95, 1]),
        (length - num_fast, num_fast, 12, [0, 0.5, 0.85, 1]),
    ):
        cuts = np.unique(np.round(count * np.array(quantiles)))
        bounds = scipy.stats.gamma.ppf(cuts / count, 2)
        means = np.diff(scipy.stats.gamma.cdf(bounds, 3)) / np.diff(cuts / count)
        offsets.extend(first + cuts[:-1])
        factors.extend(speed * means)
    return np.array(offsets), np.array(factors)


def with_bases_shuffled(ts, length, rng):
    """Each locus takes one shuffle of its bases, turned by a step of its own."""
    locus, base = np.divmod(ts.sites_position.astype(int), length + GAP)
    turns = rng.integers(length, size=locus.max() + 1)
    base = (rng.permutation(length)[base] + turns[locus]) % length
    position = locus * (length + GAP) + base
    order = np.argsort(position)
    tables = ts.dump_tables()
    tables.sites.position = position[order]
    tables.sites.ancestral_state = tables.sites.ancestral_state[order]
    tables.mutations.site = np.argsort(order).astype(np.int32)[ts.mutations_site]
    return with_rows(tables, np.argsort(tables.mutations.site, kind="stable"))


def with_gene_conversion(ts, strength, rng):
    """Mutations to G or C are likelier to be kept if common, and those away if rare."""
    tables = ts.tables
    derived = tables.mutations.derived_state
    ancestral = tables.sites.ancestral_state[ts.mutations_site]
    before = np.where(ts.mutations_parent < 0, ancestral, derived[ts.mutations_parent])
    gain = np.isin(derived, BASES[1:3]).astype(int) - np.isin(before, BASES[1:3])
    carriers = np.zeros(ts.num_mutations)
    firsts = np.searchsorted(ts.sites_position[ts.mutations_site], ts.breakpoints(True))
    for tree in ts.trees():
        rows = slice(*firsts[tree.index : tree.index + 2])
        carriers[rows] = list(map(tree.num_samples, ts.mutations_node[rows].tolist()))
    chance = np.exp(strength * (gain * carriers / ts.num_samples - 1))
    return without_mutations(ts, rng.random(ts.num_mutations) > chance)


def with_wrong_ancestors(ts, share, rng):
    """A mutation above the root restores the true base, so genotypes do not change."""
    sites = np.flatnonzero(rng.random(ts.num_sites) < share).astype(np.int32)
    roots = np.array([tree.left_root for tree in ts.trees()], np.int32)
    roots = roots[
        ts.breakpoints(True).searchsorted(ts.sites_position[sites], "right") - 1
    ]
    tables = ts.dump_tables()
    states = tables.sites.ancestral_state.copy()
    tables.mutations.append_columns(
        site=sites,
        node=roots,
        time=ts.nodes_time[roots],
        derived_state=states[sites],
        derived_state_offset=np.arange(len(sites) + 1, dtype=np.uint64),
    )
    change = rng.choice([1, 2, 3], len(sites), p=[1 / 6, 2 / 3, 1 / 6])  # as in HKY
    states[sites] = BASES[BASES.searchsorted(states[sites]) ^ change]
    tables.sites.ancestral_state = states
    return with_rows(tables, np.lexsort((-tables.mutations.time, tables.mutations.site)))


def without_mutations(ts, is_dropped):
    return with_rows(ts.dump_tables(), np.flatnonzero(~is_dropped))


def with_rows(tables, rows):
    """The tree sequence with just those mutations, in that order."""
    mutations = tables.mutations
    mutations.set_columns(
        site=mutations.site[rows],
        node=mutations.node[rows],
        time=mutations.time[rows],
        derived_state=mutations.derived_state[rows],
        derived_state_offset=np.arange(len(rows) + 1, dtype=np.uint64),
    )
    tables.compute_mutation_parents()
    return tables.tree_sequence()
