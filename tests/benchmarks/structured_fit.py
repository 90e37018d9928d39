"""A fit of a structured model."""

import tskit_triallelic as tri

from .. import two_demes
from .measure import seconds, within


def structured_fit():
    data = two_demes.dataset(two_demes.trees(5, 1e7, 1e-7, 1, num_chromosomes=10))

    def fit():
        tri.fit_demography(
            two_demes.GRAPH, two_demes.RANGES, diallelic=data, sites=data, random_seed=1
        )

    label = "Three-parameter fit, two demes of 10 genomes, both kinds of site"
    yield within(label, seconds(fit, repeats=1), 60)
