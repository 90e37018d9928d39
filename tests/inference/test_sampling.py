"""Each fact of the sampling is used, or else the null or the fit is refused."""

import warnings

import demes
import msprime
import numpy as np
import pytest
import tskit
from numpy.testing import assert_allclose, assert_array_equal

import tskit_triallelic as tri
from tskit_triallelic._cli.main import main

from .. import simulate
from ..simulate import GROWTH, SPLIT
from .test_routes import SIZE, answer, command, sample

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def in_years(ts):
    tables = ts.dump_tables()
    tables.nodes.time = 25 * tables.nodes.time
    tables.mutations.time = 25 * tables.mutations.time
    tables.time_units = "years"
    return tables.tree_sequence()


def test_ancient_samples_are_refused_where_their_times_cannot_be_used(tmp_path):
    ancient, modern = sample(1, age=4000), sample(1)
    for data in (
        {"diallelic": tri.read_dataset(ancient)},
        {"diallelic": tri.diallelic_counts(ancient)},
        {"sites": tri.triallelic_sites(ancient)[:50]},
    ):
        with pytest.raises(ValueError, match="different times, 0 to 4,000"):
            tri.fit_demography(GROWTH, SIZE, **data)
    tri.expected_branch_sums(GROWTH, 6).dump(tmp_path / "sums")
    fit = tri.fit_demography(GROWTH, SIZE, diallelic=tri.read_dataset(modern))
    for data, null in (
        (ancient, tri.BranchSums.load(tmp_path / "sums")),
        (ancient, modern),
        (ancient, fit),
        (modern, tri.branch_sums(ancient)),
    ):
        with pytest.raises(ValueError, match="sampling times"):
            answer(data, null)
    with pytest.warns(UserWarning, match="table cannot hold their times"):
        tri.triallelic_sites(ancient).write_table(tmp_path / "table")


def test_samples_of_one_ancient_time_are_fitted_at_that_time():
    data = tri.read_dataset(sample(1, age=600), sample_sets=range(6, 12))
    fit = tri.fit_demography(GROWTH, SIZE, diallelic=data)
    samples = [msprime.SampleSet(3, time=600)]
    chances = tri.expected_diallelic_spectrum(fit.demography, samples)[1:-1]
    assert_allclose(fit.log_likelihood, data.diallelic.spectrum[1:-1] @ np.log(chances))


def test_times_in_years_are_converted_or_refused():
    ts = sample(1, age=4000)
    graph = demes.load(GROWTH).asdict()
    graph |= {"time_units": "years", "generation_time": 25}
    graph["demes"][0]["epochs"][0]["end_time"] *= 25
    assert_allclose(
        answer(
            in_years(ts), demes.Graph.fromdict(graph), num_replicates=99
        ).site_log_ratios,
        answer(ts, GROWTH, num_replicates=99).site_log_ratios,
    )
    assert "100,000 years ago" in str(tri.read_dataset(in_years(ts)))
    with pytest.raises(ValueError, match="'years'"):
        answer(in_years(ts), GROWTH)
    with pytest.raises(ValueError, match="per generation"):
        answer(in_years(ts), mutation_rate=1e-8)


def test_haploid_samples_ask_for_the_ploidy():
    ts = sample(1, ploidy=1)
    assert any("ploidy=1" in message for message in answer(ts, GROWTH).warnings)
    assert not any("ploidy" in x for x in answer(ts, GROWTH, ploidy=1).warnings)


def test_a_fit_is_refused_for_another_population():
    ts = sample(1, model=SPLIT)
    first, second = (tri.read_dataset(ts, select_populations=name) for name in "AB")
    fit = tri.fit_demography(GROWTH, SIZE, diallelic=first)
    with pytest.raises(ValueError, match="made for 'A'"):
        answer(second, fit)
    with pytest.raises(ValueError, match="differ in their populations"):
        tri.fit_demography(GROWTH, SIZE, diallelic=first, sites=second)


def test_excess_refuses_diallelic_sites_from_other_genomes():
    ts = simulate.trees(10, 1e5, 1, rate=1e-6)
    for sites, counted, message in (
        (range(20), range(14), "counted in 14 genomes"),
        (range(10), range(10, 20), "differ in their samples"),
    ):
        with pytest.raises(ValueError, match=message):
            tri.excess_test(
                tri.triallelic_sites(ts, sites),
                1e4,
                num_diallelic=tri.diallelic_counts(ts, sample_sets=counted),
            )


def test_excess_projects_a_joint_null():
    ts = sample(1, model=SPLIT)
    data = tri.read_dataset(ts, select_populations=["A", "B"])
    sums = tri.expected_branch_sums(SPLIT, {"B": 7, "A": 6}, num_replicates=300)
    assert_allclose(
        tri.excess_test(data, sums).expected,
        tri.excess_test(data, sums.project([6, 6])).expected,
    )


@pytest.mark.parametrize(
    "model",
    [msprime.InfiniteAlleles(), msprime.SLiMMutationModel(0), msprime.BLOSUM62()],
    ids=lambda model: type(model).__name__,
)
def test_excess_with_alleles_that_are_not_bases(model):
    ts = simulate.trees(10, 3e6, 1, rate=4e-7, model=model)
    results = [tri.excess_test(ts, mutation_model=model)]
    if isinstance(model, msprime.BLOSUM62):
        assert not tri.diallelic_counts(ts).changes.any()
        with pytest.raises(ValueError, match="not bases"):
            tri.excess_test(ts)
    else:
        results.append(tri.excess_test(ts))
    for result in results:
        assert result.observed > 1000
        assert abs(result.ratio - 1) < 3 / result.observed**0.5


def test_a_tskit_rate_map_serves_as_msprimes():
    ts, rates = sample(1), {"position": [0, 1e5, 2e5], "rate": [1, 3]}
    for kind in (tskit.RateMap, msprime.RateMap):
        assert tri.excess_test(ts, rate_variation=kind(**rates)).rate_cv == 0.5


def test_slim_nucleotides_that_were_not_converted_are_named():
    pyslim = pytest.importorskip("pyslim")
    ts = pyslim.annotate(simulate.trees(5, 2e4, 1), model_type="WF", tick=1)
    ts = msprime.sim_mutations(
        ts, 1e-6, model=msprime.SLiMMutationModel(0), random_seed=1
    )
    ts = pyslim.generate_nucleotides(ts, seed=1)
    with pytest.warns(UserWarning, match="pyslim.convert_alleles"):
        tri.triallelic_sites(ts)
    with warnings.catch_warnings(action="error"):
        tri.triallelic_sites(pyslim.convert_alleles(ts))


def test_samples_in_no_tree_are_left_out_and_named(tmp_path):
    ts = sample(1, ploidy=1)
    tables = ts.dump_tables()
    for individual in range(12):
        tables.nodes.add_row(flags=1, individual=individual, population=0)
    padded = tables.tree_sequence()
    with pytest.warns(UserWarning, match=f"12 samples are isolated.*{ts.num_nodes}"):
        assert_array_equal(answer(padded).site_log_ratios, answer(ts).site_log_ratios)
    assert tri.read_dataset(padded).sampling.ploidy == 1
    padded.dump(tmp_path / "padded")
    rows = np.array(command("spectrum", f"{tmp_path}/padded", "--json")["rows"])
    assert rows[:, 2].sum() == tri.triallelic_sites(ts).num_sites


def test_blocks_that_are_too_short_are_warned_of():
    data = tri.read_dataset(simulate.trees(10, 3e6, 1, rate=3e-7, demography=GROWTH))
    for size, too_short in ((1, True), (2e5, False)):
        for result in (
            answer(data, GROWTH, block_size=size),
            tri.fit_demography(GROWTH, SIZE, diallelic=data, block_size=size),
        ):
            assert any("too short" in x for x in result.warnings) == too_short


def test_the_fit_inside_a_test_gets_the_blocks(tmp_path):
    sample(1).dump(path := f"{tmp_path}/data.trees")
    flags = path, "--demography", str(GROWTH), "--block-size", "1e4", "--json"
    flags += "--random-seed", "1"
    inside = command("test", *flags, "--fit")["fit"]
    alone = command("fit", *flags, "--use", "diallelic")
    assert inside["standard_errors"] == alone["standard_errors"]


def test_the_scale_uses_the_callable_length_and_says_which_rate_is_meant():
    masked = simulate.trees(10, 8e6, 1, rate=1e-8).keep_intervals([[0, 4e6]])
    constant = demes.Builder()
    constant.add_deme("pop", epochs=[{"start_size": 500}])
    fit = tri.fit_demography(
        constant.resolve(), diallelic=tri.read_dataset(masked), mutation_rate=1e-8
    )
    assert_allclose(list(fit.parameters.values()), [1e4], 0.1)
    assert "silent mutations" in str(fit)


def test_unset_mutation_parents_are_repaired(tmp_path):
    ts = sample(1)
    tables = ts.dump_tables()
    tables.mutations.parent = np.full(ts.num_mutations, tskit.NULL, np.int32)
    tables.dump(tmp_path / "old.trees")
    assert_array_equal(
        tri.read_dataset(tmp_path / "old.trees").sites.counts,
        tri.triallelic_sites(ts).counts,
    )


def test_an_error_names_the_flag_or_the_argument(write, capsys):
    path = write("count_a,count_b,count_c\n5,1,1\n4,1,1\n")
    assert main(["spectrum", str(path)]) == 1
    assert "Give --sample-sizes" in capsys.readouterr().err
    with pytest.raises(ValueError, match="Give sample_sizes"):
        tri.read_table(path).spectrum()


def test_sums_of_other_populations_are_noticed():
    ts = sample(1, model=SPLIT)
    first, second = ts.samples()[:6], ts.samples()[6:]
    joint = tri.branch_sums(ts, {"A": first, "B": second})
    with pytest.raises(
        ValueError, match="from 'B' are matched with the null's from 'A'"
    ):
        answer(ts, joint, sample_sets=[second, first])
    with pytest.warns(UserWarning, match="same population"):
        answer(ts, tri.branch_sums(ts, second), sample_sets=first)


def test_excess_notices_another_callable_length():
    whole = sample(1)
    masked = tri.read_dataset(whole.keep_intervals([[0, 1e5]]))
    with pytest.raises(ValueError, match="callable length"):
        tri.excess_test(whole, 1e4, num_diallelic=masked.diallelic)
    with pytest.warns(UserWarning, match="100,000 that have trees"):
        tri.excess_test(masked, 1e4, sequence_length=2e5)
