"""The test with a structured model's exact sums, beside simulated ones."""

import types

import numpy as np

import tskit_triallelic as tri

from .. import simulate
from ..simulate import SPLIT
from .rates import LEVEL, mean_estimate, rejected, seeds

SAMPLES = {"A": 5, "B": 5}
SAMPLE_SETS = {"A": range(10), "B": range(10, 20)}
PLANTED = 0.1
NUM_SIMULATED_NULLS = 5
MISSING = 0.05  # the share of calls


def _with_missing_calls(sites, seed):
    counts = np.random.default_rng(seed).binomial(sites.counts, 1 - MISSING)
    is_triallelic = counts.sum(axis=1).all(axis=1)
    return tri.Sites(
        counts[is_triallelic],
        populations=sites.populations,
        position=sites.position[is_triallelic],
    )


def _tested(sites, null, seed):
    """Only the figures, since thousands of whole results would fill the memory."""
    result = tri.likelihood_ratio_test(sites, null, num_bootstraps=199, random_seed=seed)
    names = "pvalue", "simultaneous_fraction", "num_sites"
    return types.SimpleNamespace(**{name: getattr(result, name) for name in names})


def exact_null():
    exact = tri.expected_branch_sums(SPLIT, SAMPLES, method="exact")
    simulated = [
        tri.expected_branch_sums(SPLIT, SAMPLES, method="simulation", random_seed=seed)
        for seed in range(1, NUM_SIMULATED_NULLS + 1)
    ]

    def results(seed):
        """For each λ: the exact null, a simulated one, and exact with missing calls."""
        ts = simulate.trees(SAMPLES, 3e6, seed, 1e-7, demography=SPLIT)
        for planted in (ts, simulate.plant(ts, PLANTED, seed)):
            sites = tri.triallelic_sites(planted, sample_sets=SAMPLE_SETS)
            yield (
                _tested(sites, exact, seed),
                _tested(sites, simulated[seed % NUM_SIMULATED_NULLS], seed),
                _tested(_with_missing_calls(sites, seed), exact, seed),
            )

    finished = [list(results(seed)) for seed in seeds(1000)]  # frees each set's trees
    true, planted = zip(*finished, strict=True)
    ours, theirs, with_missing = zip(*true, strict=True)
    num_sites = np.mean([result.num_sites for result in ours])
    label = f"Two demes, about {round(num_sites, -1):.0f} sites, exact null"
    yield rejected(f"{label}: true nulls rejected", ours, high=7)
    yield rejected("The same, simulated null: true nulls rejected", theirs, high=7)
    label = f"Exact null, {MISSING:.0%} of calls missing"
    yield rejected(f"{label}: true nulls rejected", with_missing, high=7)

    ours, theirs, with_missing = zip(*planted, strict=True)
    power = f"power at λ = {PLANTED}"
    found, to_match = (sum(r.pvalue <= LEVEL for r in each) for each in (ours, theirs))
    row = rejected(f"Exact null: {power}", ours)
    yield *row[:2], "at least the simulated null's", found >= to_match
    yield rejected(f"Simulated null: {power}", theirs)
    yield rejected(f"{label}: {power}", with_missing)
    yield mean_estimate("Exact null: mean estimate", ours, PLANTED, 0.02)
