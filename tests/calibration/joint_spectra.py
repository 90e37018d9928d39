"""Exact joint spectra, against msprime and moments.

The variable DEMES_EXAMPLES names a folder of demes files to check too, such as the
examples of the Demes specification.
"""

import os
import pathlib

import demes
import msprime
import numpy as np
import scipy.stats

import tskit_triallelic as tri

from ..simulate import SPLIT
from ..structured_models import (
    NUM_BATCHES,
    genomes,
    largest_error,
    random_graph,
    random_samples,
    z_scores,
)
from .rates import seeds

NUM_TREES = 5000
# Rare deep trees, as behind a bottleneck, skew the z-scores of a smaller simulation.
TREES_PER_EXAMPLE = 50_000


def row(label, scores):
    every = np.concatenate(scores)
    chance = scipy.stats.t(NUM_BATCHES - 1)
    most, bar = abs(every).max(), chance.isf(0.005 / len(every))
    result = (
        f"{len(scores)} models, {len(every):,} cells: mean z {every.mean():.2f}, "
        f"deviation {every.std():.2f}, largest {most:.1f}"
    )
    return label, result, f"0, {chance.std():.2f}, under {bar:.1f}", most < bar


def against_msprime():
    scores = []
    for seed in seeds(40):
        rng = np.random.default_rng(seed)
        graph = random_graph(rng)
        samples = random_samples(graph, rng)
        scores.append(z_scores(graph, samples, NUM_TREES, seed, ploidy=1 + seed % 3))
    yield row("Random graphs", scores)
    if folder := os.environ.get("DEMES_EXAMPLES"):
        yield from examples(sorted(pathlib.Path(folder).rglob("*.yaml")))


def examples(paths):
    scores = []
    for seed, path in enumerate(paths, 1):
        youngest = sorted(demes.load(path).demes, key=lambda deme: deme.end_time)[:2]
        samples = [
            msprime.SampleSet(4 // len(youngest), d.name, ploidy=1) for d in youngest
        ]
        try:
            scores.append(z_scores(path, samples, TREES_PER_EXAMPLE, seed))
        except ValueError as error:
            yield f"Refused: {path.name}", str(error), "", True
    yield row("Examples", scores)


def against_moments():
    """Its error falls as it carries more genomes, so it should approach ours."""
    import moments

    ours = tri.expected_diallelic_spectrum(SPLIT, genomes(A=10, B=10), tolerance=1e-6)
    errors = []
    for n in (10, 20, 40):
        spectrum = moments.Demes.SFS(demes.load(SPLIT), ["A", "B"], [n, n])
        spectrum = np.asarray(spectrum.project([10, 10]).filled(0))
        errors.append(largest_error(spectrum / spectrum.sum(), ours))
    result = ", ".join(f"{error:.1g}" for error in errors)
    yield (
        "moments, from 10, 20 and 40 genomes a deme",
        result,
        "falls",
        errors[2] < errors[0],
    )
