"""Independent loci from msprime, laid along one sequence with gaps between them."""

import msprime
import numpy as np
import tskit

GAP = 100  # bases with no tree, so that no two loci have neighbouring sites


def forest(world, n, num_loci, length):
    """Loci of ``length`` bases, for n genomes in diploids."""
    sources = founders_copied(n, world.trios)
    models = ancestries(world)
    rng = np.random.default_rng(1)
    chosen = rng.permutation(
        np.searchsorted(
            np.cumsum([share for _, share in models]),
            (np.arange(num_loci) + 0.5) / num_loci,
        )
    )
    num_founders = sources.max() + 1
    streams = [
        msprime.sim_ancestry(
            sample_sets(world, num_founders),
            demography=model,
            sequence_length=length,
            recombination_rate=world.recombination_rate,
            num_replicates=num_loci,
            random_seed=seed,
            record_provenance=False,
        )
        for seed, (model, _) in enumerate(models, 1)
    ]
    tables = tskit.TableCollection(num_loci * (length + GAP))
    tables.time_units = "generations"
    for _ in range(n // 2):
        individual = tables.individuals.add_row()
        for _ in range(2):
            tables.nodes.add_row(tskit.NODE_IS_SAMPLE, individual=individual)
    for locus, index in enumerate(chosen):
        copied = sources[np.arange(n), rng.integers(2, size=n)]
        append_locus(tables, next(streams[index]), locus * (length + GAP), copied)
    tables.sort()
    tables.simplify(record_provenance=False)
    return tables.tree_sequence()


def append_locus(tables, ts, start, copied):
    """Each sample is a copy of one of the locus's genomes, a generation older."""
    first, n = len(tables.nodes), len(copied)
    tables.nodes.append_columns(np.zeros(ts.num_nodes, np.uint32), ts.nodes_time + 1)
    tables.edges.append_columns(
        left=start + np.r_[np.zeros(n), ts.edges_left],
        right=start + np.r_[np.full(n, ts.sequence_length), ts.edges_right],
        parent=(first + np.r_[copied, ts.edges_parent]).astype(np.int32),
        child=np.r_[np.arange(n), first + ts.edges_child].astype(np.int32),
    )


def founders_copied(n, trios):
    """For each genome, the two founding genomes that it may be a copy of."""
    num_children = n // 6 if trios else 0
    founders = np.arange(n - 2 * num_children)
    parents = founders[: 4 * num_children].reshape(-1, 2)
    return np.vstack([np.c_[founders, founders], parents])


def genomes_by_population(world, n):
    names, weights = zip(*world.populations, strict=True)
    ends = 2 * np.round(n / 2 * np.cumsum(weights) / sum(weights)).astype(int)
    return dict(zip(names, np.split(np.arange(n), ends[:-1]), strict=True))


def sample_sets(world, n):
    return [
        msprime.SampleSet(len(genomes), name, ploidy=1)
        for name, genomes in genomes_by_population(world, n).items()
    ]


def ancestries(world):
    """Each demography that a locus may have, with its share of the loci."""
    share = (1 - world.star_like) / len(world.size_factors)
    models = [(scaled(world.demography(), x), share) for x in world.size_factors]
    return [*models, (star(), world.star_like)] if world.star_like else models


def star():
    """About half of 100 lineages last for 5,000 generations, and then all meet."""
    model = msprime.Demography.isolated_model([1e5])
    model.add_population_parameters_change(5000, initial_size=10)
    return model


def scaled(model, factor):
    """All sizes times the factor, with the times as they were."""
    for population in model.populations:
        population.initial_size *= factor
    for event in model.events:
        if getattr(event, "initial_size", None):
            event.initial_size *= factor
    return model
