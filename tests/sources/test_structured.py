"""The moment equations, against references, other solvers and msprime."""

import re

import demes
import msprime
import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import tskit_triallelic as tri
from tskit_triallelic._sources.structured.axis_matrix import AxisMatrix
from tskit_triallelic._sources.structured.modes import Modes
from tskit_triallelic._sources.structured.plan import MAX_MOVED

from .. import naive
from ..simulate import DATA, SPLIT
from ..structured_models import (
    NUM_BATCHES,
    genomes,
    largest_error,
    random_graph,
    random_samples,
    z_scores,
)


def solved(demography, samples, **options):
    return tri.expected_branch_sums(demography, samples, method="exact", **options)


def assert_by_chance(scores):
    """No score is past what one run in 10,000 would give."""
    assert len(scores) > 0
    assert abs(scores).max() < scipy.stats.t.isf(5e-5 / len(scores), NUM_BATCHES - 1)


@pytest.mark.parametrize(("options", "bar"), [({}, 1e-3), ({"tolerance": 1e-6}, 1e-6)])
@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("structured", "split_with_migration"),
        ("structured", "out_of_africa"),
        ("admixture", "admixture_and_pulse"),
    ],
)
def test_references(file, name, options, bar, reference):
    values = reference(file)[name]
    model = demes.loads(values["model"]) if "model" in values else DATA / f"{name}.yaml"
    sums = solved(model, genomes(**values["sample_sizes"]), **options)
    for key in naive.NAMES[:4]:
        expected = np.zeros(getattr(sums, key).shape)
        for *index, value in values[key]:
            expected[tuple(index)] = value
        assert largest_error(getattr(sums, key), expected) < bar


@pytest.mark.parametrize("name", ["sudden_growth", "crash_and_recovery", "mixed_epochs"])
def test_a_deme_that_is_never_reached_changes_nothing(name):
    graph = demes.load(DATA / f"{name}.yaml")
    deme = graph.demes[-1].name
    builder = demes.Builder.fromdict(graph.asdict())
    builder.add_deme("other", epochs=[{"start_size": 1000}])
    builder.add_migration(source=deme, dest="other", rate=1e-3)
    expected = solved(graph, genomes(**{deme: 20}))
    found = solved(builder.resolve(), genomes(**{deme: 20, "other": 0}), tolerance=1e-4)
    assert found.origin.tolerance == 1e-4
    for key in naive.NAMES:
        assert largest_error(getattr(found, key), getattr(expected, key)) < 1e-4


def test_totals_projections_and_pooling_agree():
    large = solved(SPLIT, genomes(A=8, B=6), tolerance=1e-5)
    small = solved(SPLIT, genomes(A=3, B=4), tolerance=1e-5)
    assert large.siblings.sum() == pytest.approx(14 - 2, rel=1e-6)
    for key in naive.NAMES:
        assert (
            largest_error(*(getattr(x, key) for x in (large.project((3, 4)), small)))
            < 2e-5
        )
    single = tri.expected_diallelic_spectrum(SPLIT, genomes(A=3, B=4), tolerance=1e-5)
    assert_allclose(single, small.diallelic_spectrum())
    pooled = solved(SPLIT, genomes(A=3, B=4), tolerance=1e-5, pooled=True)
    expected = np.zeros((8, 8))
    for (b_a, b_b, c_a, c_b), value in np.ndenumerate(small.nested):
        expected[b_a + b_b, c_a + c_b] += value
    assert pooled.sample_sizes == (7,)
    assert_allclose(pooled.nested, expected)


@pytest.mark.parametrize(("stay", "n"), [(0, MAX_MOVED), (0.5, MAX_MOVED)])
def test_the_largest_move_keeps_its_precision(stay, n):
    """Demes that parted an instant ago are one population."""
    builder = demes.Builder(defaults={"epoch": {"start_size": 1000}})
    builder.add_deme("A")
    builder.add_deme("B", ancestors=["A"], start_time=2e-6)
    if stay:
        builder.add_pulse(sources=["A"], dest="B", proportions=[1 - stay], time=1e-6)
    samples = genomes(B=n, A=1)[::-1]
    found = tri.expected_diallelic_spectrum(
        builder.resolve(), samples, method="exact", pooled=True
    )
    assert (
        largest_error(found, tri.expected_diallelic_spectrum(1000, genomes(pop_0=n + 1)))
        < 1e-4
    )


@settings(max_examples=5)
@given(st.integers(1, 10**6))
def test_random_graphs_against_msprime(seed):
    rng = np.random.default_rng(seed)
    graph = random_graph(rng)
    samples = random_samples(graph, rng)
    ploidy = int(rng.integers(1, 4))
    assert_by_chance(z_scores(graph, samples, 3000, seed, ploidy=ploidy))


def events_at_the_times_of_samples():
    model = msprime.Demography.isolated_model(
        [500, 2000, 1000], growth_rate=[0, 0, 1e-4]
    )
    model.add_mass_migration(0, source=0, dest=1, proportion=0.5)
    model.add_mass_migration(400, source=1, dest=0, proportion=1)
    model.add_population_split(2000, derived=[0, 1], ancestral=2)
    return model, [msprime.SampleSet(1, 0), msprime.SampleSet(1, 1, 400)]


@pytest.mark.parametrize(
    ("model", "samples"),
    [
        events_at_the_times_of_samples(),
        (msprime.Demography.island_model([500, 2000], 3e-4), {0: 1, 1: 1}),
        (1000, [msprime.SampleSet(1, time=100), msprime.SampleSet(1, time=3000)]),
    ],
)
def test_other_forms_of_model_against_msprime(model, samples):
    assert_by_chance(z_scores(model, samples, 4000, 1))


def test_strong_migration_against_the_time_for_a_pair():
    islands = msprime.Demography.island_model([50, 50], 0.1)
    single = solved(islands, genomes(pop_0=2, pop_1=1)).single
    assert single[1].sum() / 2 == pytest.approx(200, rel=1e-4)  # all the genomes
    between = (single[:, 0] @ [0, 0.5, 1] + single[:, 1] @ [1, 0.5, 0]) / 2
    assert between == pytest.approx(200 + 1 / (2 * 0.1), rel=1e-4)


@given(st.integers(1, 9), st.integers(0, 10**6))
def test_modes_follow_the_moran_model(n, seed):
    modes = Modes(n, 2)
    b, c, chances = modes.sample(n)
    moments = np.random.default_rng(seed).normal(size=len(b))
    by_cell = dict(
        zip(zip(n - b - c, b, c, strict=True), chances @ moments, strict=True)
    )
    change = dict.fromkeys(by_cell, 0.0)
    for cell, chance in by_cell.items():
        for lost, gained in np.argwhere(1 - np.eye(3)):
            if flow := chance * cell[lost] * cell[gained] / 2:
                change[cell] -= flow
                change[
                    tuple(cell + np.eye(3, dtype=int)[[gained, lost]].T @ [1, -1])
                ] += flow
    k = modes.degree[: len(b)]
    assert_allclose(
        chances @ (-k * (k - 1) / 2 * moments), list(change.values()), atol=1e-10
    )


@given(st.integers(1, 70), st.integers(1, 70), st.integers(0, 2), st.integers(0, 10**6))
def test_a_matrix_on_one_axis(length, num_rows, axis, seed):
    rng = np.random.default_rng(seed)
    matrix = np.triu(np.tril(rng.random((70, 70)), 5), -9)
    array = np.moveaxis(rng.random((length, 2, 3)), 0, axis)
    expected = np.tensordot(matrix[:num_rows, :length], array, (1, axis))
    found = AxisMatrix(matrix).times(array, axis, num_rows)
    assert_allclose(found, np.moveaxis(expected, 0, axis))


def test_sums_say_how_they_were_made(tmp_path):
    sums = tri.expected_branch_sums(SPLIT, {"A": 2, "B": 2})
    assert (sums.num_replicates, sums.monte_carlo_error) == (0, 0)
    assert "relative error of 0.001" in str(sums)
    sums.dump(tmp_path / "sums")
    assert tri.BranchSums.load(tmp_path / "sums").origin == sums.origin


def test_the_largest_sample_is_named_and_is_not_refused():
    from tskit_triallelic._sources.expected import Expectation

    with pytest.raises(ValueError, match=r"GiB.*could solve") as caught:
        solved(SPLIT, genomes(A=100, B=100))
    a, b = map(int, re.search(r"solve (\d+), (\d+)", str(caught.value)).groups())
    assert Expectation(SPLIT, genomes(A=a, B=b), method="exact").is_exact
    with pytest.raises(ValueError, match="GiB"):
        solved(SPLIT, genomes(A=a + 1, B=b + 1))


def test_lineages_must_stay_in_living_populations():
    def split():
        model = msprime.Demography.isolated_model([500, 500, 500, 0])
        model.add_population_split(1000, derived=[0, 1], ancestral=2)
        return model

    assert solved(split(), {0: 1, 1: 1}).siblings.sum() == pytest.approx(2)
    moved, leaking, into_nothing = split(), split(), split()
    moved.add_mass_migration(500, source=0, dest=2, proportion=0.5)
    moved.sort_events()
    leaking.set_migration_rate(0, 2, 1e-3)
    into_nothing.set_symmetric_migration_rate([2, 3], 1e-3)
    for model in (moved, leaking, into_nothing):
        with pytest.raises(ValueError, match=r"'pop_[23]' .* inactive or has no size"):
            solved(model, {0: 1, 1: 1})


def test_refusals():
    bottleneck = msprime.Demography.island_model([500, 500], 1e-3)
    bottleneck.add_simple_bottleneck(10, 0, 0.5)
    apart = demes.Builder(defaults={"epoch": {"start_size": 100}})
    apart.add_deme("A")
    apart.add_deme("B")
    stirred = msprime.Demography.island_model([1e5, 1e5], 0.5)
    ages = [msprime.SampleSet(1), msprime.SampleSet(1, time=5)]
    for model, samples, options, message in (
        (SPLIT, {"A": 2}, {"model": "dtwf"}, "standard coalescent"),
        (SPLIT, {"A": 2}, {"tolerance": 0.5}, "tolerance"),
        (bottleneck, {0: 2}, {}, "bottlenecks"),
        (apart.resolve(), {"A": 1, "B": 1}, {}, "never coalesce"),
        (stirred, {0: 1, 1: 1}, {}, "steps"),
        (lambda t: 100 + min(t, 9), ages, {}, "size function"),
    ):
        with pytest.raises(ValueError, match=message):
            solved(model, samples, **options)
