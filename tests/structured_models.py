"""Random demes graphs, and how solved sums are held against others."""

from unittest import mock

import demes
import msprime
import numpy as np

import tskit_triallelic as tri
from tskit_triallelic._sources.simulation import replicates

from . import naive

NUM_BATCHES = 25


def genomes(**by_deme):
    return [msprime.SampleSet(n, name, ploidy=1) for name, n in by_deme.items()]


def largest_error(found, expected):
    """Relative, in the cells that hold 99.9% of the expected array."""
    found, expected = (naive.dense(array).ravel() for array in (found, expected))
    order = np.argsort(-expected)
    held = expected[order].cumsum() / expected.sum()
    cells = order[: np.searchsorted(held, 0.999) + 1]
    return abs(found[cells] / expected[cells] - 1).max()


@mock.patch.object(replicates, "_MIN_CHUNKS", 1)  # the batches here give the error
def z_scores(model, samples, num_trees, seed, **options):
    """Of msprime's means from the solver's, in cells that many trees reach."""
    solved = tri.expected_branch_sums(model, samples, method="exact", **options)
    batches = [
        tri.expected_branch_sums(
            model,
            samples,
            method="simulation",
            num_replicates=num_trees // NUM_BATCHES,
            random_seed=seed * NUM_BATCHES + index,
            **options,
        )
        for index in range(1, NUM_BATCHES + 1)
    ]
    scores = []
    for name in naive.NAMES:
        found = np.array([naive.dense(getattr(part, name)) for part in batches])
        exact = naive.dense(getattr(solved, name))
        assert (exact >= 0).all()
        assert exact[found.any(axis=0)].all()
        error = found.std(axis=0, ddof=1) / np.sqrt(NUM_BATCHES)
        is_common = found.all(axis=0) & (error > 1e-9 * exact)
        scores.append((found.mean(axis=0) - exact)[is_common] / error[is_common])
    return np.concatenate(scores)


def random_graph(rng):
    """Up to four demes, which branch, merge or admix, end or last, and exchange."""

    def epochs(start, end):
        change = rng.uniform(end, min(start, 4000))
        old, middle, young = 10 ** rng.uniform(2.5, 3.7, 3)
        function = str(rng.choice(["exponential", "linear"]))
        return [
            {"start_size": old, "end_time": change},
            {
                "start_size": middle,
                "end_size": young,
                "end_time": end,
                "size_function": function,
            },
        ]

    builder = demes.Builder()
    spans = {"d0": (np.inf, 0.0)}
    builder.add_deme("d0", epochs=epochs(*spans["d0"]))
    for index in range(1, rng.integers(2, 5)):
        start = rng.uniform(100, 3000)
        alive = [name for name, (old, young) in spans.items() if old > start >= young]
        ancestors = rng.permutation(alive)[: rng.integers(1, 3)].tolist()
        spans[f"d{index}"] = start, rng.choice([0, 0, start / 3])
        builder.add_deme(
            f"d{index}",
            ancestors=ancestors,
            proportions=rng.dirichlet([2] * len(ancestors)).tolist(),
            start_time=start,
            epochs=epochs(*spans[f"d{index}"]),
        )
    for source in spans:
        for dest in spans:
            old = min(spans[source][0], spans[dest][0])
            young = max(spans[source][1], spans[dest][1])
            if source == dest or old <= young:
                continue
            if rng.random() < 0.4:
                rate = 10 ** rng.uniform(-4.5, -3)
                builder.add_migration(source=source, dest=dest, rate=rate)
            if rng.random() < 0.3:
                builder.add_pulse(
                    sources=[source],
                    dest=dest,
                    proportions=[float(rng.choice([0.1, 0.5, 1]))],
                    time=rng.uniform(young, old),
                )
    return builder.resolve()


def random_samples(graph, rng, num_sets=3):
    """Some are ancient, and some share a deme."""
    samples = []
    for deme in rng.choice(graph.demes, num_sets):
        span = min(deme.start_time, 2000 + deme.end_time) - deme.end_time
        time = deme.end_time + span * rng.choice([0, 0, 0.4])
        samples.append(msprime.SampleSet(rng.integers(1, 3), deme.name, time, ploidy=1))
    return samples
