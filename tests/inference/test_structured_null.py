"""The tests under a structured model's solved sums."""

import dataclasses
import itertools

import demes
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import tskit_triallelic as tri
from tskit_triallelic._core.cells import convert
from tskit_triallelic._inference.likelihood.observation import Observation
from tskit_triallelic._inference.likelihood.tables import NUM_CLASSES
from tskit_triallelic._inference.nulls.prediction import Prediction

from .. import simulate
from ..simulate import SPLIT, draw_counts, draw_sites

HUMAN = tri.human_mutation_model()
SAMPLES = {"A": 3, "B": 2}
PAIR_ARRAYS = ("nested", "nonnested", "siblings")


@pytest.fixture(scope="module")
def exact():
    return tri.expected_branch_sums(SPLIT, SAMPLES)


def isolated(time, individuals):
    builder = demes.Builder(defaults={"epoch": {"start_size": 1000}})
    builder.add_deme("root", epochs=[{"end_time": time}])
    for name in individuals:
        builder.add_deme(name, ancestors=["root"])
    return tri.expected_branch_sums(builder.resolve(), individuals, method="exact")


@pytest.fixture(scope="module")
def three():
    return isolated(500, {"A": 2, "B": 1, "C": 2})


@pytest.fixture(scope="module")
def long_apart():
    return isolated(200_000, {"A": 3, "B": 3})


def run(*arguments, **options):
    return tri.likelihood_ratio_test(
        *arguments, **{"random_seed": 1, "num_bootstraps": 199} | options
    )


def tables_of(sums, observed):
    return Prediction(sums).tables(observed, progress=False)[0]


def slow_chances(sums, counts, alleles, polarised, wrong, min_count):
    """A site's chance under each mechanism, among all that it might have been."""
    sums = sums.project(counts.sum(axis=1))
    p, root = HUMAN.transition_matrix, HUMAN.root_distribution
    states = [HUMAN.alleles.index(allele) for allele in alleles]
    trust = [1 - wrong, wrong / 2, wrong / 2] if polarised else [1, 1, 1]

    def weights(cell):
        pooled, found = cell.sum(axis=0), np.zeros(2)
        if pooled[0] == 0 or pooled[1:].min() < min_count:
            return found
        if not polarised and pooled[0] < pooled.max():
            return found
        for i, j, k in itertools.permutations(range(3)):  # j is the older mutation
            a, b, c, at = states[i], states[j], states[k], (*cell[:, j], *cell[:, k])
            pair = p[b, c] * sums.nested[at] + p[a, c] * sums.nonnested[at]
            found += trust[i] * root[a] * np.array([p[a, b] * pair, sums.siblings[at]])
        return found if polarised else found / (pooled == pooled.max()).sum()

    ways = [
        [(n - b - c, b, c) for b in range(n + 1) for c in range(n + 1 - b)]
        for n in sums.sample_sizes
    ]
    return weights(counts) / sum(weights(np.array(x)) for x in itertools.product(*ways))


@settings(max_examples=12)
@given(
    st.integers(0, 10**6),
    st.booleans(),
    st.sampled_from([(True, 0), (True, 0.1), (False, 0)]),
    st.integers(1, 2),
)
def test_ratios_from_their_definition(exact, three, seed, has_two, ancestors, min_count):
    sums, rng = exact if has_two else three, np.random.default_rng(seed)
    polarised, wrong = ancestors
    counts = []
    for _ in range(4):
        missing = rng.multinomial(rng.integers(3), [0.5, *[0] * (not has_two), 0.5])
        spectrum = sums.project(sums.sample_sizes - missing).spectrum()
        drawn = draw_counts(spectrum, 200, rng)
        counts.append(drawn[drawn.sum(axis=1).min(axis=1) >= min_count][0])
    alleles = [rng.permutation(list("ACGT"))[:3] for _ in counts]
    sites = tri.Sites(counts, alleles, populations=sums.populations, polarised=polarised)
    observed = Observation(sites, HUMAN, min_count, wrong)
    null, alternative = np.transpose(
        [
            slow_chances(sums, *site, polarised, wrong, min_count)
            for site in zip(observed.sites.counts, observed.sites.alleles, strict=True)
        ]
    )
    assert_allclose(tables_of(sums, observed).ratio, alternative / null, 1e-9)


def test_outcomes_are_those_of_every_cell(exact):
    spectra = [exact.spectrum(simultaneous_fraction=x) for x in (0, 1)]
    cells = np.nonzero(spectra[0])
    b, c = np.split(np.transpose(cells), 2, axis=1)
    sites = tri.Sites(np.dstack([exact.sample_sizes - b - c, b, c]))
    tables = tables_of(exact, Observation(sites))
    null, alternative = (spectrum[cells] for spectrum in spectra)
    assert len(tables.outcomes[0].null) < len(null)
    by_class = [
        np.bincount(tables.fit_class, x, NUM_CLASSES) for x in (null, alternative)
    ]
    assert_allclose(tables.expected_classes() / len(sites), by_class)
    assert_allclose(tables.information(0), (alternative**2 / null).sum() - 1, 1e-3)


def test_solved_saved_and_sparse_nulls_agree(exact, rng, tmp_path):
    drawn = draw_sites(exact, 3000, rng, 0.2)
    sites = tri.Sites(drawn.counts[:, ::-1], populations=["B", "A"])
    result = run(sites, SPLIT, save_null=tmp_path / "null")
    assert not result.warnings
    assert "coarsened" not in " ".join(result.assumptions)
    sparse = {name: convert(getattr(exact, name), sparse=True) for name in PAIR_ARRAYS}
    for null in (tmp_path / "null", dataclasses.replace(exact, **sparse)):
        assert_allclose(
            run(drawn, null).site_log_ratios, result.site_log_ratios, 0, 1e-3
        )


def test_exact_null_against_a_simulated_one(exact):
    ts = simulate.plant(simulate.trees(SAMPLES, 3e6, 1, 2e-7, None, SPLIT), 0.3, 1)
    data = tri.read_dataset(ts, sample_sets={"A": range(6), "B": range(6, 10)})
    simulated = tri.expected_branch_sums(
        SPLIT, SAMPLES, num_replicates=20_000, random_seed=1
    )
    ours, theirs = (run(data, null, block_size=1e5) for null in (exact, simulated))
    error = ours.standard_error
    assert abs(ours.simultaneous_fraction - 0.3) < 3 * error
    assert abs(ours.simultaneous_fraction - theirs.simultaneous_fraction) < error / 2
    assert abs(ours.placebo.estimate) < 3 * ours.placebo.standard_error
    assert ours.placebo.num_pairs == theirs.placebo.num_pairs
    assert ours.verdict == theirs.verdict
    with pytest.warns(UserWarning, match="probably linked"):
        ours, theirs = (tri.excess_test(data, null) for null in (exact, simulated))
    assert_allclose(ours.expected, theirs.expected, 0.02)


def test_sites_in_cells_of_noise_are_left_out(long_apart, rng):
    """No allele can be in part of both populations, whatever rounding has left there."""
    shared = [[[4, 1, 1], [4, 1, 1]], [[2, 3, 1], [3, 1, 2]], [[3, 1, 1], [2, 1, 1]]]
    sound = draw_sites(long_apart, 200, rng).counts
    noisy = {
        name: getattr(long_apart, name) + level * getattr(long_apart, name).sum()
        for name, level in zip(PAIR_ARRAYS, (1e-18, 1e-18, 1e-12), strict=True)
    }
    is_possible = isolated(10, {"A": 3, "B": 3}).siblings > 0
    noisy = {name: array * is_possible for name, array in noisy.items()}
    for null in (long_apart, dataclasses.replace(long_apart, **noisy)):
        without = run(tri.Sites(sound), null)
        with pytest.warns(UserWarning, match="3 of 203 sites.*never reached"):
            result = run(tri.Sites([*sound, *shared]), null)
        assert_array_equal(result.site_log_ratios, without.site_log_ratios)
        assert result.verdict == without.verdict


def test_sizes_at_which_one_mechanism_is_all_noise_are_left_out(long_apart):
    """With (3, 2) genomes, no two siblings have two each and leave an ancestor."""
    counts = [[[1, 2, 0], [0, 0, 2]], [[2, 2, 2], [6, 0, 0]]]
    tables = tables_of(long_apart, Observation(tri.Sites(counts), min_count=2))
    assert_array_equal(np.isnan(tables.ratio), [True, False])
    assert_allclose(tables.of_sites([1]).expected_classes().sum(axis=1), 1)


def test_one_sampled_deme_of_a_structured_model(rng):
    sums = tri.expected_branch_sums(SPLIT, {"B": 4})
    assert sums.origin.tolerance is not None
    counts = [draw_sites(sums.project(n), 30, rng).counts for n in (8, 5)]
    observed = Observation(tri.Sites(np.concatenate(counts)), misidentification=0.05)
    origin = dataclasses.replace(sums.origin, tolerance=None)
    ours = tables_of(sums, observed)
    theirs = tables_of(dataclasses.replace(sums, origin=origin), observed)
    assert_allclose(ours.ratio, theirs.ratio)
    assert_array_equal(ours.fit_class, theirs.fit_class)
    assert_allclose(ours.expected_classes(), theirs.expected_classes())
