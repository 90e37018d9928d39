"""Statistics of tree sequences, against double loops and msprime."""

import itertools
import json

import msprime
import numba
import numpy as np
import pytest
import tskit
import tszip
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import tskit_triallelic as tri
from tskit_triallelic._core.cells import Grid
from tskit_triallelic._sources.trees import statistics, totals, windows

from .. import naive, simulate

pytestmark = pytest.mark.filterwarnings("ignore:Some trees have not coalesced")


@st.composite
def forests(draw, most_samples=14):
    rng, num_sets = (
        np.random.default_rng(draw(st.integers(0, 10**6))),
        draw(st.integers(1, 3)),
    )
    n = draw(st.integers(3, most_samples))
    ts = simulate.random_forest(rng, n, n + draw(st.integers(2, 14)))
    chosen = rng.permutation(ts.samples())[: draw(st.integers(3, n))]
    return ts, [part.tolist() for part in np.array_split(chosen, num_sets)]


def assert_matches_definition(sums, expected):
    for name, values in expected.items():
        found = naive.dense(getattr(sums, name))
        assert_allclose(found, values, rtol=0, atol=1e-9 * values.max(), err_msg=name)
        assert_array_equal(np.sign(found), np.sign(values), err_msg=name)


@settings(max_examples=300)
@given(forests())
def test_awkward_trees(forest):
    assert_matches_definition(tri.branch_sums(*forest), naive.branch_sums(*forest))


@pytest.mark.parametrize(
    "sets",
    [None, [range(0, 20), range(25, 40)], [range(12), range(12, 24), range(24, 36)]],
)
@pytest.mark.parametrize(
    "options",
    [{}, {"record_full_arg": True}, {"model": msprime.BetaCoalescent(alpha=1.2)}],
)
def test_simulated_trees(sets, options):
    ts = msprime.sim_ancestry(
        20, sequence_length=100, recombination_rate=0.01, random_seed=1, **options
    )
    assert_matches_definition(tri.branch_sums(ts, sets), naive.branch_sums(ts, sets))


@settings(max_examples=60)
@given(forests(30))
def test_two_threads_give_the_same_bits_as_one(forest):
    results = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(totals, "_MIN_SAMPLES_FOR_THREADS", 0)
        patch.setattr(totals, "_MIN_EDGES_FOR_THREADS", 0)
        for num_threads in (2, 1):
            patch.setattr(numba.config, "NUMBA_NUM_THREADS", num_threads)
            results.append(tri.branch_sums(*forest))
            patch.setattr(totals, "side_by_side", None)  # one thread needs none
    for name in naive.NAMES:
        assert_array_equal(*(naive.dense(getattr(sums, name)) for sums in results))
    assert_matches_definition(results[0], naive.branch_sums(*forest))


def test_no_dust_after_100_000_trees():
    unit = simulate.trees(6, 1e5, 2)
    tables, repeats = unit.dump_tables(), 100_000 // unit.num_trees + 1
    shifts = np.repeat(np.arange(repeats) * unit.sequence_length, unit.num_edges)
    columns = unit.edges_left, unit.edges_right, unit.edges_parent, unit.edges_child
    left, right, parent, child = (np.tile(column, repeats) for column in columns)
    tables.sequence_length *= repeats
    tables.edges.set_columns(left + shifts, right + shifts, parent, child)
    tables.sort()
    ts = tables.tree_sequence()
    assert ts.num_trees > 100_000
    for sets in (None, [range(5), range(5, 12)]):
        assert_matches_definition(
            tri.branch_sums(ts, sets), naive.branch_sums(unit, sets)
        )
    windows = unit.sequence_length * np.array([0, 1, repeats // 2, repeats])
    for found in tri.triallelic_spectrum(ts, windows=windows, mode="branch"):
        assert_allclose(found, tri.triallelic_spectrum(unit, mode="branch"), rtol=1e-9)


@settings(max_examples=150)
@given(forests(8))
def test_site_mode(forest):
    expected = naive.site_spectrum(*forest)
    assert_array_equal(tri.triallelic_spectrum(*forest, span_normalise=False), expected)
    folded = tri.triallelic_spectrum(*forest, polarised=False, sparse=True)
    assert_allclose(folded.toarray() * forest[0].sequence_length, naive.fold(expected))


@given(forests(8), st.sampled_from(["site", "branch"]), st.booleans())
def test_windows(forest, mode, sparse):
    (ts, sets), windows = forest, [0, 7, 10, 33.5, 60]
    found = naive.dense(tri.triallelic_spectrum(ts, sets, windows, mode, sparse=sparse))
    for index, (left, right) in enumerate(zip(windows, windows[1:], strict=False)):
        part = ts.keep_intervals([(left, right)], simplify=False)
        expected = tri.triallelic_spectrum(part, sets, None, mode, span_normalise=False)
        assert_allclose(found[index] * (right - left), expected, atol=1e-10)


def branch_spectrum_by_definition(ts, sets, left, right):
    """Under JC69, two in three pairs of mutations give three alleles."""
    sums = naive.branch_sums(ts.keep_intervals([(left, right)], simplify=False), sets)
    side = int(sums["nested"].size ** 0.5)
    nested = sums["nested"].reshape(side, side)
    pairs = (nested + nested.T).reshape(sums["nested"].shape) / 2 + sums["nonnested"]
    return 2 / 3 * pairs * ts.sequence_length / (right - left)


@settings(max_examples=40)
@given(forests(8), st.sampled_from([1, 2000, 2**18]), st.booleans(), st.booleans())
def test_windows_across_blocks_and_groups(forest, group_cells, sparse, polarised):
    ts, sets = forest
    breaks = np.union1d(ts.breakpoints(as_array=True)[::2], [7, 41, 41 + 1e-9, 60])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(windows, "_CELLS_PER_GROUP", group_cells)
        patch.setattr(statistics, "_EDGES_PER_CALL", 9)
        patch.setattr(statistics, "_MIN_BLOCK_EDGES_PER_SAMPLE", 0)
        patch.setattr(Grid, "holds_sparse", lambda *_: sparse)
        spectra = tri.triallelic_spectrum(ts, sets, breaks, "branch", True, polarised)
    for found, window in zip(spectra, itertools.pairwise(breaks), strict=True):
        expected = branch_spectrum_by_definition(ts, sets, *window)
        assert_allclose(found, expected if polarised else naive.fold(expected), 1e-9)


def test_a_window_for_each_tree():
    ts = simulate.trees(10, 3e5, 1)
    spectra = tri.triallelic_spectrum(ts, windows="trees", mode="branch")
    assert_array_equal(spectra, spectra.swapaxes(1, 2))
    for index in range(0, ts.num_trees, 39):
        interval = ts.at_index(index).interval
        expected = branch_spectrum_by_definition(ts, None, *interval)
        assert_allclose(spectra[index], expected, rtol=1e-9)


def test_site_mode_is_branch_mode_times_rate_squared():
    model, windows = msprime.HKY(4, [0.4, 0.1, 0.2, 0.3]), [0, 1e7, 3e7]
    ts = msprime.sim_ancestry(
        3, population_size=1, sequence_length=3e7, recombination_rate=1e-7, random_seed=1
    )
    ts = msprime.sim_mutations(ts, rate=2e-3, model=model, random_seed=1)
    sites, branches = (
        tri.triallelic_spectrum(ts, None, windows, mode, False, mutation_model=model)
        for mode in ("site", "branch")
    )
    expected = 2e-3**2 * branches
    assert (abs(sites - expected) <= 4 * np.sqrt(expected)).all()
    assert (
        abs((sites - expected).sum(axis=(1, 2)))
        <= 4 * np.sqrt(expected.sum(axis=(1, 2)))
    ).all()


def test_coalescent_moments():
    ts = msprime.sim_ancestry(
        4,
        sequence_length=50,
        recombination_rate=0.05,
        model=msprime.BetaCoalescent(alpha=1.2),
        random_seed=1,
    )
    first, second = np.zeros(9), np.zeros((9, 9))
    for tree in ts.trees():
        times, durations = np.unique([tree.time(u) for u in tree.nodes()]), np.zeros(9)
        for start, length in zip(times, np.diff(times), strict=False):
            durations[tree.num_lineages(start)] += length
        first += durations * tree.span / 50
        second += np.outer(durations, durations) * tree.span / 50
    moments = tri.coalescent_moments(ts)
    assert_allclose(moments.first, first)
    assert_allclose(moments.second, second)


def test_moments_refuse_where_they_mean_nothing():
    ancient = [msprime.SampleSet(2), msprime.SampleSet(1, time=0.1)]
    for ts in (
        msprime.sim_ancestry(5, end_time=0.01, random_seed=1),
        msprime.sim_ancestry(ancient, random_seed=1),
    ):
        with pytest.raises(ValueError, match="branch_sums"):
            tri.coalescent_moments(ts)


def test_simultaneous_mutations():
    before = simulate.trees(5, 1e6, 1, rate=1e-7)
    ts = tri.sim_simultaneous_mutations(before, 1e-3, random_seed=1)
    is_new = ~np.isin(ts.sites_position, before.sites_position)
    kept = ts.delete_sites(np.flatnonzero(is_new)).tables
    kept.assert_equals(before.tables, ignore_provenance=True)
    assert abs(is_new.sum() - 9000) < 4 * 9000**0.5
    tree = ts.first()
    for site in map(ts.site, np.flatnonzero(is_new)[::20]):
        tree.seek(site.position)
        first, second = site.mutations
        assert (
            tree.parent(first.node) == tree.parent(second.node)
            and first.node != second.node
        )
        assert len(site.alleles) == 3
    counts = tri.triallelic_spectrum(
        ts.delete_sites(np.flatnonzero(~is_new)), span_normalise=False
    )
    expected = 1e3 * tri.branch_sums(before).siblings
    assert (abs(counts - expected) <= 4 * np.sqrt(expected)).all()
    tskit.validate_provenance(json.loads(ts.provenance(-1).record))
    assert msprime.sim_mutations(ts, rate=1e-7, random_seed=2).num_sites > ts.num_sites


def test_simultaneous_mutations_on_awkward_trees_follow_q(rng):
    ts = simulate.random_forest(rng, 12, 22)
    ts = ts.delete_sites(np.arange(ts.num_sites))
    q = np.zeros((4, 4, 4))
    for a in range(4):
        q[a, a - 1, a - 2] = q[a, a - 2, a - 1] = 1
    sites = tri.triallelic_sites(
        tri.sim_simultaneous_mutations(
            ts, 20, pair_matrix=q, discrete_genome=False, random_seed=1
        )
    )
    assert {"".join(alleles) for alleles in sites.alleles} == {
        "AGT",
        "CAT",
        "GAC",
        "TCG",
    }
    expected = 20 * 60 * tri.branch_sums(ts).siblings.sum()
    assert (
        expected / 2 < sites.num_sites < expected + 4 * expected**0.5
    )  # isolated a is missing
    with pytest.raises(ValueError, match="do not fit"):
        tri.sim_simultaneous_mutations(ts, 20, random_seed=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sample_sets": [[0, 1, 2], []]}, "empty"),
        ({"sample_sets": [[0, 1], [1, 2]]}, "overlap"),
        ({"sample_sets": {"A": [0, 1, 1, 2]}}, "'A'.* repeats node 1"),
        ({"sample_sets": [[0, 1, 7]]}, "not a sample"),
        ({"sample_sets": [[0, 1, -1]]}, "not a sample"),
        ({"sample_sets": [0, 1]}, "at least 3"),
        ({"windows": [0, 6, 5, 10]}, "not sorted"),
        ({"windows": [0, 11]}, "from 0 to 11"),
        ({"windows": [0, np.nan, 10]}, "NaN"),
        ({"mode": "node"}, "'site' or 'branch'"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        tri.triallelic_spectrum(simulate.trees(3, 10, 1), **options)


def test_bad_trees():
    tables = simulate.trees(3, 10, 1).dump_tables()
    tables.time_units = "uncalibrated"
    ts = tables.tree_sequence()
    assert not tri.triallelic_spectrum(ts).any()
    for function in (tri.branch_sums, tri.coalescent_moments, tri.local_tree_test):
        with pytest.raises(ValueError, match="uncalibrated"):
            function(ts)
    with pytest.raises(ValueError, match="equal sample sizes"):
        tri.branch_sums([simulate.trees(n, 10, 1) for n in (3, 4)])
    with pytest.raises(ValueError, match="no replicates"):
        tri.branch_sums([])
    with pytest.raises(ValueError, match="GiB.*sparse=True"):
        tri.triallelic_spectrum(simulate.trees(150, 10, 1), np.split(np.arange(300), 3))


def test_public_tree_sequences(public):
    with pytest.warns(UserWarning, match="inferred"):
        assert (
            tri.likelihood_ratio_test(
                tszip.load(public / "unified_genealogy.tsz")
            ).num_sites
            == 12
        )
    slim = tskit.load(public / "slim_uncoalesced.trees")
    with pytest.warns(UserWarning, match="not coalesced"):
        assert (
            tri.likelihood_ratio_test(slim).num_sites == naive.site_spectrum(slim).sum()
        )
    assert_matches_definition(tri.branch_sums(slim), naive.branch_sums(slim))
