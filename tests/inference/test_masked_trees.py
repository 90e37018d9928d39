"""Masked trees, time units, and the sampling that branch sums record."""

import dataclasses
import json

import msprime
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tskit_triallelic as tri
from tskit_triallelic._core.data.sampling import Cohort

WHOLE = msprime.sim_ancestry(
    4, sequence_length=100, recombination_rate=0.02, random_seed=1
)
EMPTY = WHOLE.delete_intervals([[0, 100]], simplify=False)


def with_units(ts, units):
    tables = ts.dump_tables()
    tables.time_units = units
    return tables.tree_sequence()


@pytest.mark.parametrize("simplify", [True, False])
@pytest.mark.parametrize("kept", [[[0, 50]], [[70, 100]], [[10, 30], [45, 90]]])
def test_means_over_masked_trees(kept, simplify):
    masked = WHOLE.keep_intervals(kept, simplify=simplify)
    pieces = [WHOLE.keep_intervals([interval]).trim() for interval in kept]
    spans = [piece.sequence_length for piece in pieces]
    for name in ("first", "second"):
        parts = [getattr(tri.coalescent_moments(piece), name) for piece in pieces]
        found = getattr(tri.coalescent_moments(masked), name)
        assert_allclose(found, np.average(parts, axis=0, weights=spans))
    sums = tri.branch_sums(masked)
    options = {"mode": "branch", "polarised": True, "span_normalise": False}
    total = sum(piece.allele_frequency_spectrum(**options) for piece in pieces)
    assert_allclose(sums.single, total / masked.sequence_length)
    assert_allclose(sums.origin.covered_share, sum(spans) / 100)


def test_masked_replicates():
    half = WHOLE.keep_intervals([[0, 50]])
    moments = tri.coalescent_moments([EMPTY, half, WHOLE])
    parts = [tri.coalescent_moments(ts).first for ts in (half.trim(), WHOLE)]
    assert_allclose(moments.first, np.mean(parts, axis=0))
    assert moments.num_replicates == 2
    assert tri.branch_sums([EMPTY, half, WHOLE]).origin.covered_share == 0.5
    with pytest.raises(ValueError, match="no trees"):
        tri.coalescent_moments(EMPTY)


def test_trees_keep_their_time_units():
    years = with_units(WHOLE, "years")
    for trees in (years, [years, years]):
        text = str(tri.coalescent_moments(trees))
        assert "years" in text and "generations" not in text
        assert tri.branch_sums(trees).origin.time_units == "years"
    assert "generations" in str(tri.expected_coalescent_moments(100, 3))
    for function in (tri.branch_sums, tri.coalescent_moments):
        with pytest.raises(ValueError, match="Replicate 1.*'years'.*'generations'"):
            function([WHOLE, years])
        function([WHOLE, with_units(WHOLE, "unknown")])


def test_a_model_and_its_trees_record_the_same_cohorts():
    demography = msprime.Demography.island_model([100, 100], 0.1)
    sets = [
        msprime.SampleSet(1, 1),
        msprime.SampleSet(2, 1, time=50),
        msprime.SampleSet(3, 0, ploidy=1),
        msprime.SampleSet(2, 1),
    ]
    expected = (
        (Cohort(0, 6, "pop_1"), Cohort(50, 4, "pop_1")),
        (Cohort(0, 3, "pop_0"),),
    )
    ts = msprime.sim_ancestry(sets, demography=demography, random_seed=1)
    nodes = [ts.samples(1), ts.samples(0)]
    for sums in (
        tri.branch_sums(ts, nodes),
        tri.branch_sums([ts, ts], nodes),
        tri.expected_branch_sums(demography, sets, num_replicates=5, random_seed=1),
    ):
        assert sums.origin.cohorts == expected
    exact = tri.expected_branch_sums(100, [msprime.SampleSet(2, time=7)])
    assert exact.origin.cohorts == ((Cohort(7, 4, None),),)


def test_saved_sums_stay_in_version_one(tmp_path):
    sums = tri.branch_sums(with_units(WHOLE.keep_intervals([[0, 50]]), "years"))
    path = tmp_path / "sums.npz"
    sums.dump(path)
    assert tri.BranchSums.load(path).origin == sums.origin
    with np.load(path) as archive:
        members = dict(archive)
    header = json.loads(str(members["header"]))
    assert header["version"] == 1
    assert set(header["origin"]) == {
        "num_trees",
        "num_replicates",
        "monte_carlo_error",
        "equivalent_sites",
        "uncoalesced",
        "inferred",
    }
    del header["sampling"]
    members["header"] = np.array(json.dumps(header))
    np.savez(path, **members)
    assert tri.BranchSums.load(path).origin == dataclasses.replace(
        sums.origin, cohorts=None, time_units="generations", covered_share=1.0
    )
