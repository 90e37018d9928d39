"""The exact solver, against the paper, a closed form and reference values."""

import math

import demes
import msprime
import numba
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import tskit_triallelic as tri
from tskit_triallelic._sources.exact import solver
from tskit_triallelic._support import threads

from .. import naive
from ..simulate import DATA, GROWTH, OUT_OF_AFRICA, genomes, two_epochs

MODELS = ["sudden_growth", "crash_and_recovery", "mixed_epochs"]


@pytest.mark.parametrize("name", MODELS)
def test_reference_arrays(name, reference):
    path = DATA / f"{name}.yaml"
    sums, moments = (
        tri.expected_branch_sums(path, 3),
        tri.expected_coalescent_moments(path, 3),
    )
    for key, expected in reference("one_deme")[name]["n=6"].items():
        assert_allclose(
            getattr(moments if key in ("first", "second") else sums, key), expected, 1e-9
        )


@pytest.mark.parametrize("n", [100, 1000, 5008])
@pytest.mark.parametrize("name", MODELS)
def test_reference_cells(name, n, reference):
    path, expected = DATA / f"{name}.yaml", reference("one_deme")[name][f"n={n}"]
    i, j, values = zip(*expected["cells"], strict=True)
    assert_allclose(tri.expected_spectrum(path, n // 2)[i, j], values, 1e-9)
    assert_allclose(
        tri.expected_diallelic_spectrum(path, n // 2)[1], expected["singletons"], 1e-9
    )


@example(7, 4, 0)  # the late tail of T_n, where steps must be shortest
@given(st.integers(3, 30), st.floats(-6, 6), st.floats(-4, 1.6))
def test_two_epochs_match_the_closed_form(n, log_ratio, log_time):
    ancient, time = 1e4 * 10**log_ratio, 2e4 * 10**log_time
    pairs = [(2, 2), (2, 3), (2, n), (n // 3 + 2, n), (n // 3 + 2,) * 2, (n, n)]
    first, second = naive.two_epoch_moments(n, 2e4, 2 * ancient, time, pairs)
    moments = tri.expected_coalescent_moments(two_epochs(1e4, ancient, time), genomes(n))
    assert_allclose([moments.first[k] for k in first], list(first.values()), 1e-9)
    assert_allclose(
        [moments.second[pair] for pair in second], list(second.values()), 1e-9
    )


@pytest.mark.parametrize("ratio", [1e-6, 1e6])
@pytest.mark.parametrize("time", [5, 40, 300, 2000])
def test_million_fold_changes_in_a_larger_sample(ratio, time):
    n, pairs = (
        120,
        [(k, k) for k in (2, 10, 22, 41, 60, 90, 118)] + [(116, 119), (58, 60)],
    )
    _, second = naive.two_epoch_moments(n, 2e4, 2e4 * ratio, time, pairs)
    moments = tri.expected_coalescent_moments(two_epochs(1e4, 1e4 * ratio, time), n // 2)
    assert_allclose(
        [moments.second[pair] for pair in second], list(second.values()), 1e-9
    )


@pytest.mark.parametrize("ratio", [1e-6, 1e6])
def test_large_sample_projects_to_the_small_one_in_every_cell(ratio):
    graph = two_epochs(1e4, 1e4 * ratio, 150)
    large, small = (tri.expected_branch_sums(graph, n) for n in (450, 350))
    projected = large.project(700)
    for name in naive.NAMES:
        assert_allclose(getattr(projected, name), getattr(small, name), 1e-9)


@pytest.mark.parametrize("n", [3, 4, 11, 700])
def test_constant_size_identity(n):
    sums, (i, j) = (
        tri.expected_branch_sums(50, genomes(n)),
        np.transpose(naive.triallelic_cells(n)),
    )
    both = (sums.nested + sums.nested.T) / 2 + sums.nonnested
    assert_allclose(both[i, j], 2 * 100**2 / (i * j), 1e-10)
    assert np.count_nonzero(both) == len(i)
    assert_allclose(sums.single[1:-1], 200 / np.arange(1, n), 1e-12)
    assert_allclose(sums.siblings.sum(), n - 2)


@pytest.mark.parametrize("n", [3, 7, 20])
def test_equation_3(n):
    model = tri.human_mutation_model()
    spectrum = tri.expected_spectrum(
        1e4, genomes(n), mutation_model=model, alleles="CTA", conditional=False
    )
    assert_allclose(
        spectrum, naive.equation_3(n, model.transition_matrix, 1, 3, 0), 1e-10
    )


@pytest.mark.parametrize("n", [3, 4, 9])
def test_lemma_1_and_theorem_1(n):
    path, model = DATA / "mixed_epochs.yaml", tri.human_mutation_model()
    second = tri.expected_coalescent_moments(path, genomes(n)).second
    sums = tri.expected_branch_sums(path, genomes(n))
    for i, j in naive.triallelic_cells(n):
        nested, older_b = naive.lemma_1(second, n - i - j, i, n)
        _, older_c = naive.lemma_1(second, n - i - j, j, n)
        assert_allclose(
            [sums.nested[i, j], 2 * sums.nonnested[i, j]],
            [nested, older_b + older_c],
            1e-12,
        )
    assert_allclose(
        [sums.nested.sum(), sums.nonnested.sum()], naive.lemma_1_totals(second, n), 1e-12
    )
    spectrum = sums.spectrum(mutation_model=model, alleles="AGT", conditional=False)
    assert_allclose(
        spectrum, naive.theorem_1(second, model.transition_matrix, 0, 2, 3), 1e-12
    )


def test_double_singletons_of_the_paper():
    values = [
        tri.expected_spectrum(1e4, 10, simultaneous_fraction=x)[1, 1] for x in (0, 1)
    ]
    assert np.round(values, 2).tolist() == [0.09, 0.37]


def test_msprime_replicates_converge_on_the_solver():
    demography = msprime.Demography.from_demes(demes.load(GROWTH))
    trees = list(
        msprime.sim_ancestry(
            3, demography=demography, num_replicates=4000, random_seed=1
        )
    )
    exact = tri.expected_branch_sums(GROWTH, 3)
    parts = [tri.branch_sums(trees[start::20]) for start in range(20)]
    for name in naive.NAMES:
        values = np.array([getattr(part, name) for part in parts])
        error = values.std(axis=0, ddof=1) / math.sqrt(20)
        assert (abs(values.mean(axis=0) - getattr(exact, name)) <= 5 * error).all()
    moments, expected = (
        tri.coalescent_moments(trees),
        tri.expected_coalescent_moments(GROWTH, 3),
    )
    assert (abs(moments.first - expected.first) <= 5 * moments.standard_error).all()


@pytest.mark.parametrize("name", MODELS)
def test_function_matches_its_graph(name):
    graph = demes.load(DATA / f"{name}.yaml")
    by_function = tri.expected_spectrum(graph.in_generations().demes[0].size_at, 30)
    assert_allclose(by_function, tri.expected_spectrum(graph, 30), 1e-6)


def test_unbounded_exponential_growth_in_both_forms():
    demography = msprime.Demography.isolated_model([1e6], growth_rate=[0.01])
    by_function = tri.expected_coalescent_moments(
        lambda t: 1e6 * math.exp(-0.01 * t), 20
    )
    assert_allclose(
        by_function.second, tri.expected_coalescent_moments(demography, 20).second, 1e-6
    )


def test_growth_that_underflows_after_coalescence():
    demography = msprime.Demography.isolated_model([1000], growth_rate=[0.01])
    expected = tri.expected_spectrum(demography, 3)
    demography.add_population_parameters_change(1e5, growth_rate=0)
    assert_allclose(tri.expected_spectrum(demography, 3), expected)


def test_ploidy_and_sampling_time():
    haploid = tri.expected_branch_sums(1e4, 6, ploidy=1)
    assert_allclose(haploid.nested, tri.expected_branch_sums(5e3, 3).nested)
    ancient = tri.expected_branch_sums(GROWTH, [msprime.SampleSet(3, time=1000)])
    assert_allclose(ancient.nested, tri.expected_branch_sums(8214.4, 3).nested)


def test_an_isolated_deme_of_a_larger_graph_is_exact():
    builder = demes.Builder()
    builder.add_deme("old", epochs=[{"start_size": 500, "end_time": 300}])
    for name in "AB":
        builder.add_deme(name, ancestors=["old"], epochs=[{"start_size": 9000}])
    builder.add_migration(source="A", dest="B", rate=1e-3)
    graph, expected = (
        builder.resolve(),
        tri.expected_spectrum(two_epochs(9000, 500, 300), 4),
    )
    for model in (graph, msprime.Demography.from_demes(graph)):
        assert_allclose(tri.expected_spectrum(model, {"A": 4}), expected, 1e-9)
        assert tri.expected_branch_sums(model, {"A": 4}).origin.tolerance is None
        assert tri.expected_branch_sums(model, {"B": 4}).origin.tolerance == 1e-3


@pytest.mark.parametrize(
    ("demography", "samples", "message"),
    [
        (1e4, 1, "n = 2 genomes"),
        (1e4, 10**9, "limit is 10,000.*subsample"),
        (1e4, 2.5, "whole number"),
        (0, 5, "above 0"),
        (math.nan, 5, "finite"),
        (lambda t: 0, 5, r"N\(t\) is 0"),
        (lambda t: 1000 - t, 5, r"N\(t\) is"),
        (lambda t: math.nan if t > 50 else 1e3, 5, r"N\(t\) is nan"),
        (lambda t: 1e3 * math.exp(t / 100), 5, r"N\(t\)"),
        (
            msprime.Demography.isolated_model([1e3], growth_rate=[-0.01]),
            5,
            "never coalesce",
        ),
        (
            msprime.Demography.from_demes(demes.load(OUT_OF_AFRICA)),
            [msprime.SampleSet(3, "OOA", 0)],
            "while it exists",
        ),
        (OUT_OF_AFRICA, 5, "must name theirs"),
        (DATA / "one_deme.json", 5, "not a valid demes file"),
    ],
)
def test_bad_models(demography, samples, message):
    with pytest.raises(ValueError, match=message):
        tri.expected_spectrum(demography, samples)


def test_demes_files(write):
    expected, text = tri.expected_spectrum(GROWTH, 3), GROWTH.read_text()
    for encoding in ("utf-8-sig", "utf-16", "utf-16-le"):
        path = write(text.replace("\n", "\r\n").encode(encoding))
        assert_allclose(tri.expected_spectrum(path, 3), expected)
    with pytest.raises(ValueError, match="line 4"):
        tri.expected_spectrum(write(text.replace("  - name", "\t- name")), 3)
    with pytest.raises(FileNotFoundError, match="missing.yaml"):
        tri.expected_spectrum("missing.yaml", 3)


@pytest.mark.parametrize("ratio", [1e-6, 0.2, 1e6])
@pytest.mark.parametrize("time", [150, 1e5])
def test_matrix_of_steps_matches_stepping_every_column(ratio, time, monkeypatch):
    graph = two_epochs(1e4, 1e4 * ratio, time)
    by_matrix = tri.expected_coalescent_moments(graph, 300).second
    monkeypatch.setattr(solver, "_COLUMNS_PER_INPUT", math.inf)
    assert_allclose(by_matrix, tri.expected_coalescent_moments(graph, 300).second, 1e-11)


def test_two_threads_give_the_same_bits_as_one(monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 2)
    two = tri.expected_spectrum(GROWTH, 500)
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 1)
    monkeypatch.setattr(threads, "side_by_side", None)  # one thread needs none
    np.testing.assert_array_equal(tri.expected_spectrum(GROWTH, 500), two)
