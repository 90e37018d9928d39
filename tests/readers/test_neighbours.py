"""Pairs of neighbouring sites, and diallelic sites by population, from every reader."""

import concurrent.futures
import pickle

import msprime
import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import tskit_triallelic as tri
from tskit_triallelic._core.data import by_population, reductions
from tskit_triallelic._core.data.hash_sample import row_bytes
from tskit_triallelic._core.data.neighbours import BAND_STARTS, Relation
from tskit_triallelic._readers import accumulator, pairs
from tskit_triallelic._readers.batch import Batch
from tskit_triallelic._readers.vcf.formats import inflating, source

from ..simulate import SPLIT, trees
from ..vcfs import as_lists, of_trees, vcf
from .naive_pairs import all_pairs, unseen_overlay
from .test_vcf_forms import bcftools, in_small_batches, line, to_zarr

SEEDS = st.integers(0, 10**6)
LIMITS = (5, 20, 30, 40)
SAMPLES = {"A": [f"s{i}" for i in range(5)], "B": [f"s{i}" for i in range(5, 10)]}


def listed(found):
    columns = found.contig, found.position, found.distance, found.relation, found.counts
    return list(zip(*(column.tolist() for column in columns), strict=True))


def random_sites(rng, num_samples, ploidies, num_sites=25):
    """Some have one allele or three, missing genomes, or a change of ploidy."""
    usual = rng.choice(ploidies, num_samples)
    sites = []
    for contig in "12":
        for position in np.cumsum(rng.choice([1, 1, 9, 20, 60, 61], num_sites)).tolist():
            alleles = [*rng.permutation(list("ACGT")).tolist()[:3], None]
            chances = np.array([1, rng.random(), 0.01, 0.08])
            sizes = usual if rng.random() < 0.9 else rng.choice(ploidies, num_samples)
            calls = [
                rng.choice(alleles, size, p=chances / chances.sum()).tolist()
                for size in sizes
            ]
            sites.append((contig, position, calls))
    return sites


def written(path, sites, **options):
    path.write_text(vcf(*(line(site[:2], "C", site[2]) for site in sites), **options))
    return path


def members(groups):
    return {
        f"p{group}": [f"s{i}" for i in np.flatnonzero(np.equal(groups, group))]
        for group in range(max(groups) + 1)
    }


@given(SEEDS, st.sampled_from([[1], [2], [3], [1, 2], [1, 2, 3]]), st.integers(1, 3))
def test_calls_against_the_definition(tmp_path_factory, seed, ploidies, num_groups):
    rng = np.random.default_rng(seed)
    groups = rng.permutation(np.arange(rng.choice([4, 7, 40])) % num_groups).tolist()
    sites = random_sites(rng, len(groups), ploidies, 15)
    path = written(tmp_path_factory.mktemp("calls") / "calls", sites)
    found = tri.read_dataset(path, populations=members(groups), polarised=False)
    assert listed(found.neighbours) == all_pairs(sites, groups)


@given(SEEDS)
def test_counts_alone_against_the_definition(tmp_path_factory, seed):
    groups = [0, 0, 1, 1, 1]
    sites = random_sites(np.random.default_rng(seed), 5, [2], 15)
    records = []
    for contig, position, calls in sites:
        fields = []
        for name, own in (("x", sum(calls[:2], [])), ("y", sum(calls[2:], []))):
            copies = ",".join(str(own.count(base)) for base in "AGT")
            fields.append(f"AC_{name}={copies};AN_{name}={len(own) - own.count(None)}")
        records.append(f"{contig}:{position} C A,G,T {';'.join(fields)}")
    declared = "".join(
        f'##INFO=<ID={key},Number=.,Type=Integer,Description="">\n'
        for key in ("AC_x", "AN_x", "AC_y", "AN_y")
    )
    path = tmp_path_factory.mktemp("counts") / "counts"
    path.write_text(vcf(*records).replace("#CHROM", declared + "#CHROM"))
    found = tri.read_dataset(path, select_populations=["x", "y"], polarised=False)
    assert listed(found.neighbours) == all_pairs(sites, groups, unseen_overlay)


def tree_sites(ts, samples):
    return [
        ("", x.site.position, [x.states().tolist()[s : s + k] for s, k in samples])
        for x in ts.variants()
    ]


@given(SEEDS, st.integers(1, 3), st.booleans())
def test_trees_against_the_definition(seed, ploidy, is_discrete):
    ts = msprime.sim_ancestry(
        6,
        ploidy=ploidy,
        sequence_length=200,
        recombination_rate=0.01,
        random_seed=seed + 1,
    )
    tables = ts.dump_tables()
    edges = tables.edges
    edges.keep_rows((edges.child > 1) | (edges.left == 0))  # these become isolated
    ts = msprime.sim_mutations(
        tables.tree_sequence(),
        rate=0.04 / ploidy,
        discrete_genome=is_discrete,
        random_seed=seed + 1,
    )
    sites = [
        (contig, position, [[None if x == "N" else x for x in call] for call in calls])
        for contig, position, calls in tree_sites(
            ts, [(i * ploidy, ploidy) for i in range(6)]
        )
    ]
    sets = [range(2 * ploidy), range(2 * ploidy, 6 * ploidy)]
    found = tri.read_dataset(ts, sample_sets=sets).neighbours
    assert listed(found) == all_pairs(sites, [0, 0, 1, 1, 1, 1])
    assert found.ploidy == ploidy


@pytest.fixture(scope="module")
def ts():
    ts = trees({"A": 5, "B": 5}, 6000, 1, rate=2e-6, demography=SPLIT)
    return ts.delete_sites(np.flatnonzero(ts.sites_position == 0))


@pytest.fixture
def data(ts):
    return tri.read_dataset(ts, select_populations=["A", "B"])


@pytest.fixture
def small_samples(monkeypatch):
    monkeypatch.setattr(pairs, "_MAX_PAIRS", LIMITS)
    monkeypatch.setattr(by_population, "_MAX_SITES", 50)


def sampled(data):
    """Both samples, without the contigs' names."""
    tables = data.neighbours, data.diallelic.by_population
    return [as_lists(table) | {"contigs": None} for table in tables]


def band_sizes(found):
    return np.bincount(np.digitize(found.distance, BAND_STARTS) - 1).tolist()


@pytest.mark.usefixtures("small_samples")
def test_every_format_and_every_split(ts, data, write, rng, monkeypatch):
    assert band_sizes(data.neighbours) == list(LIMITS)
    assert len(data.diallelic.by_population) == 50
    expected = sampled(data)
    path = write(text := of_trees(ts, rng, split=True, ploidy=2))

    def read(source, **options):
        return sampled(tri.read_dataset(source, populations=SAMPLES, **options))

    assert read(path) == expected
    assert read(bcftools("view", "-Ob", path, output=f"{path}.bcf")) == expected
    assert read(to_zarr(path, f"{path}.vcz")) == expected
    monkeypatch.setattr(source, "MIN_PIECE_BYTES", 200)
    monkeypatch.setattr(source, "_NUM_PIECES", 10**6)
    with concurrent.futures.ThreadPoolExecutor(2) as executor:
        assert read(path, executor=executor) == expected
    monkeypatch.setattr(inflating, "_gathered", in_small_batches(len(text) // 20))
    assert read(path) == expected
    monkeypatch.setattr(pairs, "_SITES_AT_ONCE", 2)
    assert sampled(tri.read_dataset(ts, select_populations=["A", "B"])) == expected


@given(SEEDS, st.booleans())
def test_pairs_span_files(tmp_path_factory, seed, is_shared):
    rng = np.random.default_rng(seed)
    sites = random_sites(rng, 4, [1, 2], 8)
    folder = tmp_path_factory.mktemp("files")
    parts = np.split(np.arange(16), np.unique(rng.integers(1, 16, 5)))
    paths = [written(folder / str(x[0]), sites[x[0] : x[-1] + 1]) for x in parts]
    with concurrent.futures.ThreadPoolExecutor(2) as executor:
        executor = executor if is_shared else None
        found = tri.read_dataset(paths, polarised=False, executor=executor)
    assert listed(found.neighbours) == all_pairs(sites, [0] * 4)


def test_files_with_other_samples_share_no_pair(write):
    records = [f"{position} A C AA=A 0/1 0/0" for position in (5, 6, 7)]
    first = write(vcf(records[0], samples=["x", "y"]), "first")
    second = write(vcf(*records[1:], samples=["y", "x"]), "second")
    assert tri.read_dataset([first, second]).neighbours.position.tolist() == [6]


def test_filters_apply_but_ancestors_and_outgroups_do_not_count(write):
    path = write(
        vcf(
            "5 A C . 0/1 0/0 0/0",
            "6 A C .@bad 0/1 0/0 0/0",
            "7 A C,G . 0/1 0/2 0/0",
            "9 A C . 0/0 0/1 0/1",
        )
    )
    data = tri.read_dataset(path, outgroup="s2")
    assert listed(data.neighbours) == [("1", 5, 4, Relation.APART, [[2, 1, 1]])]
    assert data.diallelic.num_sites == 1 and data.unpolarisable.neighbours is None


def test_genomes_stand_alone_if_inbred_or_subsampled(ts, write):
    path = write(vcf("5 A C AA=A 1/1 0/0 0/0 0/1", "9 A C AA=A 0/0 1/1 0/0 0/0"))
    found = tri.read_dataset(path, inbred=True).neighbours
    assert (found.counts.tolist(), found.ploidy) == ([[[1, 1, 1]]], 1)
    found = tri.read_dataset(ts, sample_sets=range(7)).neighbours
    expected = all_pairs(tree_sites(ts, [(i, 1) for i in range(7)]), [0] * 7)
    assert (listed(found), found.ploidy) == (expected, 1)


def test_readers_of_one_kind_of_site_make_no_pairs(ts, write, rng, monkeypatch):
    monkeypatch.delattr(accumulator, "PairSampler")
    path = write(of_trees(ts, rng))
    assert len(tri.read_vcf(path)) == len(tri.triallelic_sites(ts)) > 0
    assert tri.diallelic_counts(path).num_sites == tri.diallelic_counts(ts).num_sites


def test_the_sample_is_uniform_and_bounded(monkeypatch):
    """A dense stretch has most of the pairs, and must have as much of the sample."""
    position = np.append(np.arange(1, 3000), np.arange(3000, 60_000, 7))
    counts = np.tile([8, 2, 0, 0], (len(position), 1, 1))

    def kept():
        sampler = pairs.PairSampler(1)
        sampler.add(Batch.of_counts(["1"], 0 * position, position, counts))
        return sampler.finish(1)

    monkeypatch.setattr(pairs, "_MAX_PAIRS", (2**18,) * 4)
    monkeypatch.setattr(pairs, "_MAX_BYTES", 10**9)
    whole = kept()
    assert len(whole) == (np.searchsorted(position, position + 61) - 1).sum() - sum(
        range(len(position))
    )
    monkeypatch.setattr(pairs, "_MAX_PAIRS", (300, 2000, 2000, 8000))
    sample = kept()
    assert band_sizes(sample) == [300, 2000, 2000, 8000]
    whole, sample = (x[x.distance >= 20] for x in (whole, sample))
    for classes in (lambda x: x.position // 500, lambda x: x.distance - 20):
        expected = np.bincount(classes(whole)) * len(sample) / len(whole)
        seen = np.bincount(classes(sample), minlength=len(expected))
        assert scipy.stats.chisquare(seen, expected).pvalue > 0.001


@pytest.mark.parametrize("num_populations", [1, 2, 10, 26, 1000])
def test_the_limits_fit_in_memory(num_populations):
    limits = pairs.band_limits(num_populations)
    assert sum(limits) * row_bytes(num_populations, 3) <= 25e6
    assert (limits[-1] == 2**17) == (num_populations <= 10)


def test_sites_by_population(ts, data):
    expected = {}
    for variant in ts.variants():
        carried = np.unique(variant.genotypes)
        if len(carried) == 2 and carried[0] == 0:
            copies = (variant.genotypes.reshape(2, 10, 1) == carried).sum(axis=1)
            expected[variant.site.position] = copies.tolist()
    found = data.diallelic.by_population
    assert found.position.tolist() == list(expected) and found.share == 1
    assert found.counts.tolist() == list(expected.values())
    assert tri.read_dataset(ts).diallelic.by_population is None


@pytest.mark.usefixtures("small_samples")
def test_without_ancestors_is_as_if_read_so(ts, write, rng):
    path = write(of_trees(ts, rng, ploidy=2).replace("AA=A", "."))
    direct = tri.read_dataset(path, populations=SAMPLES, polarised=False)
    reduced = reductions.without_ancestors(tri.read_dataset(path, populations=SAMPLES))
    assert as_lists(reduced.neighbours) == as_lists(direct.neighbours)
    ours, theirs = reduced.diallelic.by_population, direct.diallelic.by_population
    assert ours.share == theirs.share == 50 / direct.diallelic.num_sites
    assert_array_equal(ours.position, theirs.position)
    assert_array_equal(np.sort(ours.counts), np.sort(theirs.counts))


def test_pooling_and_choosing_populations(data):
    counts = data.neighbours.counts
    pooled = reductions.pooled(data)
    assert_array_equal(pooled.neighbours.counts[:, 0], counts.sum(axis=1))
    assert pooled.diallelic.by_population is None
    swapped = reductions.of_populations(data, [1, 0])
    assert_array_equal(swapped.neighbours.counts, counts[:, ::-1])
    by_site = data.diallelic.by_population.counts
    assert_array_equal(swapped.diallelic.by_population.counts, by_site[:, ::-1])
    alone = reductions.of_populations(data, [1]).neighbours
    expected = [[y] for x, y in counts.tolist() if all(map(max, y, np.equal(x, 0)))]
    assert alone.counts.tolist() == expected
    assert Relation.SAME in alone.relation and len(alone) < len(counts)


def test_subsamples(data):
    whole = reductions.subsampled(data, [10, 10], 1)
    assert as_lists(whole.neighbours) == as_lists(data.neighbours) | {"ploidy": 1}
    drawn = reductions.subsampled(data, [4, 4], 1)
    found, sites = drawn.neighbours, drawn.diallelic.by_population
    assert 0 < len(found) < len(data.neighbours)
    assert (found.counts.sum(axis=2) == 4).all()
    has_b = found.relation != Relation.SAME
    assert_array_equal(
        found.counts.any(axis=1), np.c_[has_b | True, has_b, has_b | True]
    )
    assert (sites.counts.sum(axis=2) == 4).all() and sites.counts.any(axis=1).all()
    assert abs(len(sites) - drawn.diallelic.num_sites) < 2 * np.sqrt(len(sites))
    assert np.isin(sites.position, data.sites.position).any()


def test_pairs_print_and_pickle(data):
    found = data.neighbours[data.neighbours.distance == 1]
    assert as_lists(pickle.loads(pickle.dumps(found))) == as_lists(found)
    counts = [line.split()[-1] for line in str(found).splitlines()[1:]]
    assert counts == [str(len(found))] * 2 + ["0"] * 3
