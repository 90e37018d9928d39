"""One set of calls gives the same sites, however it is written and however it is cut."""

import concurrent.futures
import os
import shutil

import numpy as np
import pysam
import pysam.bcftools
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tskit_triallelic as tri
from tskit_triallelic._readers.dataset import labelled_dataset
from tskit_triallelic._readers.vcf.formats import inflating, source, zarr_store

from .. import naive_vcf
from ..vcfs import HEADER, counts_by_group, everything, random_vcf, vcf

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NUM_SAMPLES = 9


def genomes(rng, num_sites):
    """Bases by contig, position and genome, with missing calls and mixed ploidy."""
    ploidies = rng.choice([1, 2, 2, 3], NUM_SAMPLES)
    found = {}
    for contig in "12":
        for position in np.cumsum(rng.choice([1, 1, 40, 700], num_sites)).tolist():
            ref, *others = rng.permutation(list("ACGT"))
            chances = np.append(1.5, rng.dirichlet([0.4] * 3))
            calls = [
                rng.choice([ref, *others], ploidy, p=chances / 2.5).tolist()
                for ploidy in ploidies
            ]
            found[contig, position] = ref, calls
    missing = rng.random((len(found), NUM_SAMPLES)) < 0.1
    return {
        place: (
            ref,
            [[None] * len(c) if m else c for c, m in zip(calls, row, strict=True)],
        )
        for (place, (ref, calls)), row in zip(found.items(), missing, strict=True)
    }


def line(place, ref, calls, verdict=""):
    carried = {allele for call in calls for allele in call} - {ref, None}
    index = {allele: str(i) for i, allele in enumerate([ref, *sorted(carried)])}
    texts = ("/".join(index.get(allele, ".") for allele in call) for call in calls)
    alts = ",".join(sorted(carried)) or "."
    return f"{place[0]}:{place[1]} {ref} {alts} .{verdict} {' '.join(texts)}"


def as_haplotypes(truth):
    """Neighbours with the same missing calls become one record."""
    merged = []
    for (contig, position), (ref, calls) in truth.items():
        if merged:
            place, previous, old = merged[-1]
            is_alike = [c[0] is None for c in calls] == [c[0] is None for c in old]
            if is_alike and place == (contig, position - len(previous)):
                joined = [
                    [a and a + b for a, b in zip(x, y, strict=True)]
                    for x, y in zip(old, calls, strict=True)
                ]
                merged[-1] = place, previous + ref, joined
                continue
        merged.append(((contig, position), ref, calls))
    return merged


def bcftools(command, *arguments, output):
    getattr(pysam.bcftools, command)(
        "-o", str(output), *map(str, arguments), catch_stdout=False
    )
    return output


def to_zarr(path, output, **options):
    import bio2zarr.vcf

    packed = bcftools("view", "-Oz", path, output=f"{output}.vcf.gz")
    pysam.tabix_index(packed, preset="vcf", force=True)
    options = {"variants_chunk_size": 37, "samples_chunk_size": 4} | options
    bio2zarr.vcf.convert([packed], output, **options)
    return output


@pytest.fixture(scope="module")
def forms(tmp_path_factory):
    folder = tmp_path_factory.mktemp("forms")
    rng = np.random.default_rng(1)
    truth = genomes(rng, 250)

    def written(name, lines):
        (folder / name).write_text(vcf(*lines))
        return folder / name

    plain = written("plain", (line(place, *site) for place, site in truth.items()))
    haplotypes = written("haplotypes", (line(*site) for site in as_haplotypes(truth)))
    with_indels = []
    for place, (ref, calls) in truth.items():
        indel = [[rng.choice([ref + "TT", ref, None]) for _ in call] for call in calls]
        rows = [line(place, ref, calls), line(place, ref + "TT", indel, "@bad")]
        with_indels += rng.permutation(rows).tolist()
    halves = []
    for name, samples in (("first", "s0,s1,s2,s3"), ("second", "^s0,s1,s2,s3")):
        half = bcftools("view", "-Ob", "-a", "-s", samples, plain, output=folder / name)
        half = bcftools("annotate", "-Ob", "-x", "INFO", half, output=f"{half}.bcf")
        pysam.bcftools.index(half)
        halves.append(half)
    split = bcftools("norm", "-m-", plain, output=folder / "split")
    return truth, {
        "plain": plain,
        "split": split,
        "haplotypes": haplotypes,
        "split haplotypes": bcftools("norm", "-m-", haplotypes, output=folder / "sh"),
        "atomised": bcftools("norm", "-a", plain, output=folder / "atoms"),
        "atomised haplotypes": bcftools("norm", "-a", haplotypes, output=folder / "ah"),
        "merged": bcftools("merge", "-m", "none", *halves, output=folder / "merged"),
        "indel rows": written("indels", with_indels),
        "bgzipped": bcftools("view", "-Oz", split, output=folder / "split.vcf.gz"),
        "bcf": bcftools("view", "-Ob", haplotypes, output=folder / "calls.bcf"),
        "zarr 2": to_zarr(split, folder / "two.vcz", zarr_format=2),
        "zarr 3": to_zarr(haplotypes, folder / "three.vcz", zarr_format=3),
    }


def read(path, **options):
    return everything(tri.read_dataset(path, ancestral="REF", **options))


def test_the_plain_file_holds_the_truth(forms):
    truth, paths = forms
    carried = {
        place: {base for call in calls for base in call} - {None}
        for place, (_, calls) in truth.items()
    }
    data = tri.read_dataset(paths["plain"], polarised=False)
    triallelic = [place[1] for place, bases in carried.items() if len(bases) == 3]
    assert data.sites.position.tolist() == triallelic
    assert data.diallelic.num_sites == sum(len(x) == 2 for x in carried.values()) > 50
    listing = sum(bool(carried[place] - {ref}) for place, (ref, _) in truth.items())
    unused = data.diallelic.skipped | {"fewer genomes than sample_size": 0}
    assert data.diallelic.num_sites + sum(unused.values()) == listing


@pytest.mark.parametrize("batch", [1, 150, 2**22])
def test_every_form_and_every_border(forms, batch, monkeypatch):
    _, paths = forms
    expected = read(paths["plain"])
    monkeypatch.setattr(inflating, "BATCH_BYTES", batch)
    monkeypatch.setattr(inflating, "_gathered", in_small_batches(batch))
    monkeypatch.setattr(zarr_store, "_CALLS_PER_CHUNK", max(batch, 20))
    for name, path in paths.items():
        assert read(path) == expected, name


def in_small_batches(size, gathered=inflating._gathered):
    def cut(parts, skip, _):
        for batch in gathered(parts, skip, 2**16):
            step = max(size, 40)
            yield from (batch[i : i + step] for i in range(0, len(batch), step))

    return cut


@pytest.mark.parametrize("piece", [45, 700])
def test_pieces_give_what_one_process_does(forms, piece, monkeypatch):
    _, paths = forms
    monkeypatch.setattr(source, "MIN_PIECE_BYTES", piece)
    monkeypatch.setattr(source, "_NUM_PIECES", 10**6)
    monkeypatch.setattr(zarr_store, "_RECORDS_PER_PIECE", piece)
    with concurrent.futures.ThreadPoolExecutor(2) as executor:
        for name in ("split haplotypes", "zarr 2"):
            for region in (None, "2:3000-30000"):
                expected = read(paths["plain"], region=region)
                assert read(paths[name], region=region, executor=executor) == expected


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """Files of many bgzip blocks, with indexes."""
    folder = tmp_path_factory.mktemp("large")
    (folder / "plain").write_text(random_vcf(np.random.default_rng(1), 30_000, 6))
    paths = [folder / "plain"]
    for name, kind, index in (
        ("a.gz", "z", "-t"),
        ("b.gz", "z", "-c"),
        ("bcf", "b", "-c"),
    ):
        paths.append(bcftools("view", f"-O{kind}", paths[0], output=folder / name))
        pysam.bcftools.index(index, str(paths[-1]))
    return paths


def test_indexed_regions_and_pieces(large, monkeypatch):
    monkeypatch.setattr(source, "MIN_PIECE_BYTES", 1000)
    with concurrent.futures.ThreadPoolExecutor(2) as executor:
        for region in (None, "2", "1:200000-700000"):
            expected = read(large[0], region=region)
            for path in large[1:]:
                assert read(path, region=region) == expected
                assert read(path, region=region, executor=executor) == expected


def test_local_workers_and_a_dask_cluster(large, write):
    import distributed

    expected = read(large[0])
    assert read(large[0], num_workers=2) == expected
    by_group = write(counts_by_group(6000))
    assert by_group.stat().st_size > 2 * source.MIN_PIECE_BYTES
    labelled = everything(labelled_dataset(by_group))
    assert everything(labelled_dataset(by_group, num_workers=2)) == labelled
    settings = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with distributed.Client(n_workers=2, **settings) as client:
        assert read(large[1], executor=client) == expected
        assert everything(labelled_dataset(by_group, executor=client)) == labelled


def test_a_dead_worker_is_an_error(large):
    class Dying(concurrent.futures.ProcessPoolExecutor):
        def submit(self, function, task):
            is_last = task[1].stop is None
            return super().submit(*((os._exit, 1) if is_last else (function, task)))

    with Dying(1) as executor, pytest.raises(RuntimeError, match="worker died"):
        read(large[0], executor=executor)


def test_a_stale_index_is_not_believed(large, tmp_path, write):
    path = shutil.copy(large[1], tmp_path / "calls.gz")
    other = bcftools("view", "-Oz", write(vcf("2:5 A C . 0/1")), output=tmp_path / "x")
    pysam.bcftools.index("-c", str(other))
    shutil.copy(f"{large[1]}.tbi", f"{path}.tbi")
    shutil.copy(f"{other}.csi", f"{path}.csi")
    expected = read(large[0], region="2")
    assert read(path, region="2") == expected
    os.utime(f"{path}.csi", (0, 0))
    assert read(path, region="2") == expected


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.booleans())
def test_the_parsers_against_the_slow_one(tmp_path_factory, seed, as_bcf):
    path = tmp_path_factory.mktemp("random") / "calls"
    text = random_vcf(np.random.default_rng(seed), 40, 1 + seed % 7, leading=not as_bcf)
    path.write_text(text)
    if as_bcf:
        path = bcftools("view", "-Ob", path, output=f"{path}.bcf")
    data = tri.read_dataset(path, polarised=False)
    slow = naive_vcf.counts_by_position(text)
    for width, sites in ((3, data.sites), (4, data.four_allele_sites)):
        found = {
            (contig, position): dict(zip(alleles, counts[0], strict=True))
            for counts, alleles, contig, position in zip(
                sites.counts, sites.alleles, sites.contig, sites.position, strict=True
            )
        }
        assert found == {place: x for place, x in slow.items() if len(x) == width}
    n, derived, sites = data.diallelic.tally.totals.table()
    assert np.repeat(np.c_[n, derived], sites, axis=0).tolist() == sorted(
        [sum(x.values()), x[max(x)]] for x in slow.values() if len(x) == 2
    )


def test_zarr_options_and_missing_calls(tmp_path):
    (path := tmp_path / "calls").write_text(random_vcf(np.random.default_rng(2), 300, 9))
    store = to_zarr(path, tmp_path / "calls.vcz")
    for options in (
        {},
        {"pass_only": False, "inbred": True},
        {"populations": {"X": ["s8", "s5"], "Y": ["s4"]}, "region": "2:100-4000"},
    ):
        assert read(store, **options) == read(path, **options)
    assert everything(tri.read_dataset(store)) == everything(tri.read_dataset(path))
    archive = shutil.make_archive(tmp_path / "packed", "zip", store)
    assert read(archive) == read(path)


@pytest.mark.parametrize(
    ("part", "message"),
    [
        ("variant_allele", "lacks the array variant_allele"),
        ("call_genotype", "lacks the array call_genotype"),
        ("variant_allele/1.0", "only in part"),
        ("variant_position/1", "only in part"),
        ("call_genotype/1.0.0", "only in part"),
        ("wip", "only in part"),
    ],
)
def test_a_store_that_is_not_whole(forms, tmp_path, part, message):
    store = shutil.copytree(forms[1]["zarr 2"], tmp_path / "store")
    if "call_genotype/" in part:
        for chunk in (store / "call_genotype").glob("1.*"):
            chunk.unlink()
    elif part == "wip":
        (store / part).mkdir()
    else:
        (shutil.rmtree if (store / part).is_dir() else os.remove)(store / part)
    with pytest.raises(ValueError, match=message):
        read(store)


def test_zarr_reads_only_what_it_needs(forms, tmp_path):
    store = shutil.copytree(forms[1]["zarr 2"], tmp_path / "store")
    options = {"region": "2", "populations": {"X": ["s0", "s1", "s2"]}}
    for pattern in ("call_genotype/0.*", "call_genotype/*.1.0", "variant_id/*[0-9]"):
        for chunk in store.glob(pattern):
            chunk.write_bytes(b"rubbish")
    assert read(store, **options) == read(forms[1]["plain"], **options)
    with pytest.raises(ValueError, match="call_genotype cannot be read"):
        read(store)


@pytest.mark.parametrize("indexed", [False, True])
@pytest.mark.parametrize(
    ("region", "expected"),
    [
        ("chr1", [7]),
        ("1", [5]),
        ("2a", [9]),
        ("2A:1-99", [11]),
        ("HLA-A*01:01:01:01", [13]),
        ("HLA-A*01:01:01:01:10-20", [13]),
        ("long:3000000000-3000000009", [3_000_000_001]),
    ],
)
def test_awkward_regions(tmp_path, region, expected, indexed):
    places = [
        "1:5",
        "chr1:7",
        "2a:9",
        "2A:11",
        "HLA-A*01:01:01:01:13",
        "long:2",
        "long:3000000001",
    ]
    text = vcf(*(f"{place} A C,G AA=A |0|1 /0/2" for place in places))
    (path := tmp_path / "calls").write_text(text.replace(HEADER, HEADER[:21]))
    if indexed:
        path = pysam.tabix_index(str(path), preset="vcf", csi=True)
    assert tri.read_vcf(path, region=region).position.tolist() == expected
