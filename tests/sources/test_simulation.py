"""Simulated branch sums, the conversion from demes, and workers."""

import concurrent.futures
import os
import signal
import subprocess
import sys
import time
from unittest import mock

import dask
import demes
import distributed
import msprime
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tskit_triallelic as tri
from tskit_triallelic._sources.simulation import replicates
from tskit_triallelic._sources.simulation.conversion import from_graph
from tskit_triallelic._sources.trees import batches
from tskit_triallelic._support.workers import results_in_order

from .. import naive
from ..simulate import DATA, GROWTH, OUT_OF_AFRICA, SPLIT


def assert_within_error(parts, expected):
    """``expected`` maps names to arrays, and ``parts`` are independent estimates."""
    for name, values in expected.items():
        found = np.array([naive.dense(getattr(part, name)) for part in parts])
        error = found.std(axis=0, ddof=1) / np.sqrt(len(parts))
        assert (abs(found.mean(axis=0) - values) <= 5 * error + 1e-9).all(), name


@mock.patch.object(replicates, "_MIN_CHUNKS", 2)  # the parts here give the error
def simulated(model, samples, count=20, trees=400, **options):
    return [
        tri.expected_branch_sums(
            model,
            samples,
            method="simulation",
            num_replicates=trees,
            random_seed=seed,
            **options,
        )
        for seed in range(1, count + 1)
    ]


@pytest.mark.parametrize("name", ["split_with_migration", "out_of_africa"])
def test_structured_reference(name, reference):
    values, expected = reference("structured")[name], {}
    samples = dict.fromkeys(values.pop("sample_sizes"), 1)
    for key, rows in values.items():
        expected[key] = np.zeros((3,) * (len(rows[0]) - 1))
        for *index, value in rows:
            expected[key][tuple(index)] = value
    assert_within_error(simulated(DATA / f"{name}.yaml", samples), expected)


@pytest.mark.parametrize("name", ["sudden_growth", "crash_and_recovery", "mixed_epochs"])
def test_agrees_with_the_solver(name):
    exact = tri.expected_branch_sums(DATA / f"{name}.yaml", 3)
    assert_within_error(
        simulated(DATA / f"{name}.yaml", 3), {k: getattr(exact, k) for k in naive.NAMES}
    )


def test_function_and_moments_by_simulation():
    def size(t):
        return 500 + 1e5 * np.exp(-((t / 300) ** 2))

    found = tri.expected_coalescent_moments(
        size, 4, method="simulation", num_replicates=2000, random_seed=1
    )
    assert (
        abs(found.first - tri.expected_coalescent_moments(size, 4).first)
        <= 4 * found.standard_error
    ).all()


def test_sampled_and_thinned_pairs_are_unbiased(monkeypatch):
    monkeypatch.setattr(batches, "MAX_SIMULATED_CELLS", 3000)
    merged = msprime.Demography.isolated_model([1e4] * 2)
    merged.add_mass_migration(0, source=1, dest=0, proportion=1)
    merged.set_symmetric_migration_rate([0, 1], 0)
    merged.events[0].time = 1e-6
    parts = simulated(merged, {0: 25, 1: 25}, trees=200)
    assert max(part.nonnested.nnz for part in parts) <= 2 * 3000
    exact = tri.expected_branch_sums(1e4, 2)
    projected = [part.project((4, 0)) for part in parts]
    assert_within_error(
        projected,
        {
            k: getattr(exact, k).reshape(getattr(projected[0], k).shape)
            for k in naive.NAMES
        },
    )


def test_reported_error_matches_the_scatter():
    parts, exact = (
        simulated(GROWTH, 10, count=30, trees=200),
        tri.expected_spectrum(GROWTH, 10),
    )
    starts = [1, 2, 4, 8, 16]

    def classes(spectrum):
        binned = np.add.reduceat(np.add.reduceat(spectrum, starts, 0), starts, 1)
        return np.tril(binned + binned.T) - np.diag(binned.diagonal())

    truth = classes(exact)
    actual = [
        ((classes(p.spectrum()) - truth)[truth > 0] ** 2 / truth[truth > 0]).sum()
        for p in parts
    ]
    assert_allclose(
        np.mean([p.monte_carlo_error**2 for p in parts]), np.mean(actual), rtol=0.35
    )
    assert "200 simulated trees" in str(parts[0])


@pytest.mark.parametrize("path", sorted(DATA.glob("*.yaml")), ids=lambda path: path.stem)
def test_converted_sizes(path):
    graph = demes.load(path).in_generations()
    debugger = from_graph(graph).debug()
    for index, deme in enumerate(graph.demes):
        times = np.linspace(deme.end_time, min(deme.start_time, 1e4), 397)[1:-1]
        sizes = debugger.population_size_trajectory(times)[:, index]
        assert_allclose(sizes, [deme.size_at(t) for t in times], 1e-4)


def test_converted_admixture_and_pulses():
    builder = demes.Builder(defaults={"epoch": {"start_size": 1000}})
    builder.add_deme("A")
    for name in "BC":
        builder.add_deme(name, ancestors=["A"], start_time=500)
    builder.add_deme(
        "D", ancestors=["A", "B", "C"], proportions=[0.2, 0.3, 0.5], start_time=100
    )
    builder.add_pulse(sources=["A", "B"], dest="D", proportions=[0.1, 0.4], time=100)
    chances = from_graph(builder.resolve()).debug().lineage_probabilities([0, 150])
    assert_allclose(chances[1, 3], [0.1 + 0.5 * 0.2, 0.4 + 0.5 * 0.3, 0.5 * 0.5, 0])


@pytest.mark.parametrize("convert", [lambda graph: graph, msprime.Demography.from_demes])
@pytest.mark.parametrize("proportions", [[0.7, 0.2, 0.1], [0.6, 0.3, 0.1]])
def test_a_pulse_that_replaces_a_deme_leaves_nothing_behind(proportions, convert):
    builder = demes.Builder(defaults={"epoch": {"start_size": 100}})
    builder.add_deme("A")
    for name in "BC":
        builder.add_deme(name, ancestors=["A"], start_time=10.001)
    builder.add_deme("D")
    builder.add_pulse(sources=list("ABC"), dest="D", proportions=proportions, time=10)
    parts = simulated(convert(builder.resolve()), {"D": 2}, trees=100)
    assert_within_error(parts, {"single": tri.expected_branch_sums(100, 2).single})


@pytest.mark.parametrize(
    "function", [tri.expected_branch_sums, tri.expected_coalescent_moments]
)
def test_a_model_that_cuts_any_tree_short_is_refused(function):
    options = {"num_replicates": 300, "random_seed": 1}
    brief = msprime.StandardCoalescent(duration=1500)
    for model in (brief, [msprime.DiscreteTimeWrightFisher(duration=5), brief]):
        with pytest.raises(ValueError, match="stops before the samples coalesce"):
            function(300, 2, model=model, **options)
    assert function(300, 2, model=[brief, "hudson"], **options).num_replicates == 300


def test_objections_of_msprime_are_value_errors():
    with pytest.raises(ValueError, match="msprime cannot simulate"):
        tri.expected_branch_sums(100, 4, ploidy=1, model="dtwf")


def test_axes_ancient_samples_and_other_models():
    options = {"num_replicates": 20, "random_seed": 1}
    sets = [
        msprime.SampleSet(1, "B"),
        msprime.SampleSet(3, "A", ploidy=1),
        msprime.SampleSet(1, "B", 50),
    ]
    sums = tri.expected_branch_sums(SPLIT, sets, **options)
    assert (sums.populations, sums.sample_sizes) == (("B", "A"), (4, 3))
    with pytest.warns(UserWarning, match="ancient"):
        tri.expected_branch_sums(SPLIT, {"root": 1, "A": 1}, **options)
    multiple = tri.expected_branch_sums(
        1e4, 10, model=msprime.BetaCoalescent(alpha=1.1), **options
    )
    assert multiple.siblings.sum() < 17
    census = msprime.Demography.isolated_model([100])
    census.add_census(50)
    sums = tri.expected_branch_sums(census, 5, method="simulation", **options)
    assert_allclose(sums.siblings.sum(), 8)


def test_bad_models_are_refused_before_simulating(monkeypatch):
    monkeypatch.delattr(msprime, "sim_ancestry")
    selfing = demes.loads(
        GROWTH.read_text().replace("end_time: 0", "end_time: 0, selfing_rate: 0.5")
    )
    for model, samples, message in (
        (OUT_OF_AFRICA, {"JPT": 5}, "no population 'JPT'.*'YRI'"),
        (msprime.Demography.isolated_model([10, 10]), {0: 2, 1: 2}, "never coalesce"),
        (selfing, 5, "selfing"),
        (OUT_OF_AFRICA, {"YRI": 50, "CEU": 50, "CHB": 50}, "GiB.*sparse=True"),
        (OUT_OF_AFRICA, [msprime.SampleSet(5, "CEU", 1e5)], "while it exists"),
    ):
        with pytest.raises(ValueError, match=message):
            tri.expected_spectrum(model, samples)


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "threads_per_worker": 1,
    }
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        cluster.get_client() as client,
    ):
        yield client


def test_one_seed_gives_the_same_bits_anywhere(client):
    def run(**options):
        sums = tri.expected_branch_sums(
            SPLIT, {"A": 25, "B": 25}, num_replicates=300, random_seed=5, **options
        )
        return np.concatenate(
            [sums.nested.data, sums.siblings.data, [sums.monte_carlo_error]]
        )

    expected = run()
    with concurrent.futures.ThreadPoolExecutor(3) as threads:
        for options in ({"num_workers": 2}, {"executor": threads}, {"executor": client}):
            assert_array_equal(run(**options), expected)


def test_a_dead_worker_is_a_clear_error(client):
    for workers in ((2, None), (None, client)):
        with (
            pytest.raises(RuntimeError, match="worker died"),
            results_in_order(os._exit, [1], *workers) as results,
        ):
            list(results)
    client.wait_for_workers(2, timeout=120)  # closing during a restart can hang


def test_workers_need_no_main_guard_and_stop_on_interrupt(write):
    script = write(
        "import tskit_triallelic as tri\noptions = dict(method='simulation', "
        "num_workers=2)\nprint(tri.expected_branch_sums(10, 5, num_replicates=50, "
        "**options).num_replicates, flush=True)\ntri.expected_branch_sums(10, 5, "
        "num_replicates=10**9, **options)\n",
        "script.py",
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, script],
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **pipes,
    ) as process:
        try:
            assert process.stdout.readline() == "50\n"
            time.sleep(3)
            process.send_signal(signal.SIGINT)
            # The pipes close only once every worker has gone too.
            output, errors = process.communicate(timeout=120)
        finally:
            process.kill()
    assert output == "" and "KeyboardInterrupt" in errors
