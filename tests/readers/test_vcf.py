"""Reading VCFs, and preparing the data as the paper did."""

import gzip
import os

import numpy as np
import pysam
import pysam.bcftools
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import tskit_triallelic as tri

from .. import simulate
from ..vcfs import of_trees, summary, vcf

SITE = "A C,G AA=A 0/1 0/2 0/0"
MANY = vcf(*(f"{contig}:{place} {SITE}" for contig in "12" for place in range(1, 5001)))


def read(write, *records, **options):
    sites = tri.read_vcf(write(vcf(*records)), **options)
    found = [
        dict(zip(a, c[0].tolist(), strict=True))
        for a, c in zip(sites.alleles, sites.counts, strict=True)
    ]
    return found[0] if found else " ".join(sites.skipped)


@pytest.fixture
def as_input():
    """Connects a file to standard input, and returns the path that names that."""
    original = os.dup(0)

    def connect(path):
        with open(path, "rb") as file:
            os.dup2(file.fileno(), 0)
        return "-"

    yield connect
    os.dup2(original, 0)
    os.close(original)


@pytest.fixture
def bgzipped(write, tmp_path):
    pysam.tabix_compress(str(write(MANY)), str(path := tmp_path / "many.vcf.gz"))
    return path


@pytest.mark.filterwarnings("ignore:Sample sizes differ")
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([1, 2, 3]), st.booleans())
def test_a_tree_sequence_and_its_vcf_agree(
    tmp_path_factory, seed, split, ploidy, polarised
):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("vcf") / "trees.vcf"
    ts = simulate.random_forest(rng, 12, 20, 10)
    path.write_text(of_trees(ts, rng, split, ploidy))
    if seed % 2:  # the same through htslib
        pysam.bcftools.view("-Ob", "-o", f"{path}.bcf", str(path), catch_stdout=False)
        path = f"{path}.bcf"
    names = {
        "X": [f"s{i}" for i in range(6 // ploidy)],
        "Y": [f"s{i}" for i in range(6 // ploidy, 12 // ploidy)],
    }
    sets = {"X": ts.samples()[:6], "Y": ts.samples()[6:]}
    found = tri.read_vcf(path, populations=names, polarised=polarised)
    expected = tri.triallelic_sites(ts, sets, polarised=polarised)
    for field in ("counts", "alleles", "position", "populations"):
        assert_array_equal(getattr(found, field), getattr(expected, field))
    assert found.skipped == expected.skipped
    assert found.num_sites + sum(found.skipped.values()) == sum(
        len(s.alleles) > 2 for s in ts.sites()
    )
    found, expected = (
        tri.diallelic_counts(data, polarised=polarised) for data in (path, ts)
    )
    assert_allclose(found.spectrum, expected.spectrum)
    assert_array_equal(found.changes, expected.changes)


@pytest.mark.parametrize(
    ("records", "expected"),
    [
        (["5 A G,C AA=A 0 1/2/2 ./0 . 1|."], {"A": 2, "C": 2, "G": 2}),
        (["5 a c,g AA=c||| 0/1 0/2"], {"C": 1, "A": 2, "G": 1}),
        (["5 CA TA,GA,C,CAA AA=CA 1/2 3/4"], {"C": 2, "G": 1, "T": 1}),
        (["5 GT AT,CT,AC,*,<DEL> AA=G 0/1 2/3 4/5"], {"G": 2, "A": 2, "C": 1}),
        (
            ["5 A C,G,<NON_REF> AA=A 0/1 0/2", "6 T <NON_REF> END=9 0/0 0/0"],
            {"A": 2, "C": 1, "G": 1},
        ),
        (["5 A C AA=A 0/1 0/0", "5 A G AA=A 0/1 0/0"], {"A": 2, "C": 1, "G": 1}),
        (["5 A C AA=A 1/. 0/1", "5 A G AA=A ./1 0/."], {"A": 1, "C": 2, "G": 1}),
        (["5 A C AA=A 0/1 ./. 0/0", "5 AT GT . 0/0 0/0 0/1"], {"A": 4, "C": 1, "G": 1}),
        (
            ["5 A C,* AA=A 0/1 0/0 0/2", "5 A G,* . 0/0 0/1 0/2"],
            {"A": 3, "C": 1, "G": 1},
        ),
        (["5 A C,G AA=A |0|1 /0/2"], {"A": 2, "C": 1, "G": 1}),
        (["5 A C,G AA=A 0/1 0/2", "5 A * . 0/1 0/0"], {"A": 1, "C": 1, "G": 1}),
        (["5 A C,G AA=A 0/1 0/2", "5 A C . 0/1 0/0"], {"A": 2, "C": 1, "G": 1}),
        (
            ["5 A C,G AA=A 0/1 0/2", "5 A AT AA=T|T|-|insertion@bad 0/1 0/0"],
            {"A": 2, "C": 1, "G": 1},
        ),
        (["5 A C AA=A;AC=2;AN=10", "5 A G AC=3;AN=8"], {"A": 3, "C": 2, "G": 3}),
        (["5 A C,G,* AA=A;AC=1,2,3;AN=10"], {"A": 4, "C": 1, "G": 2}),
        (["5 A C AA=A 1/1 0/0", "5 A G AA=A 0/1 0/0"], "records contradict each other"),
        (["5 A C AA=A 0/1 0/0", "5 T G AA=A 0/0 0/1"], "records contradict each other"),
        (["5 A C AA=A 0/1 0/0", "5 A G AA=G 0/0 0/1"], "records contradict each other"),
        (["5 A C,G AA=A 0/1 0/2", "5 A C . 0/0 0/0"], "records contradict each other"),
        (["5 A C AA=A;AC=6;AN=10", "5 A G AC=5;AN=10"], "records contradict each other"),
        (["5 A C,G AA=A;AC=1,.;AN=10"], "no genotypes, and no usable AC and AN"),
        (["5 A C,G AA=A@bad 0/1 0/2"], "failed FILTER"),
        (["5 A C,G AA=N 0/1 0/2"], "ancestral allele unknown"),
        (["5 A C,G AA=T 0/1 0/2"], "ancestral allele not carried by the samples"),
        (["5 A C,G AA=A 0/1 0/0"], "too few alleles carried by the samples"),
        (["5 A C,G,T AA=A 0/1 2/3"], "too many alleles carried by the samples"),
        (["5 A C,AT AA=A 0/1 0/2"], "fewer than three bases listed"),
    ],
)
def test_the_base_of_each_genome(write, records, expected):
    found = read(write, *records)
    assert found == expected and list(found) == list(expected)


def test_other_legal_forms(write):
    text = vcf("5000000000 A C,G AA=A 7:0/1 8:0/2 9", "5000000001 A C . . . .") + "\n"
    sites = tri.read_vcf(
        write(text.replace("GT\t7", "DP:GT\t7").replace("GT\t.", ".\t."))
    )
    assert (sites.position.tolist(), sites.counts.tolist()) == (
        [5 * 10**9],
        [[[2, 1, 1]]],
    )


def test_undeclared_keys_are_read_quietly(write, capfd):
    sites = tri.read_vcf(write(vcf("x:5 A C,G AA=G;AC=1,2;AN=10", declared=False)))
    assert sites.counts.tolist() == [[[2, 7, 1]]] and capfd.readouterr().err == ""


def test_every_form_of_file(write, bgzipped, tmp_path, as_input):
    expected = summary(tri.read_vcf(write(MANY)))
    pysam.bcftools.view(
        "-Ob", "-o", str(bcf := tmp_path / "many.bcf"), str(bgzipped), catch_stdout=False
    )
    halves = [
        write("".join(x for x in MANY.splitlines(True) if x[0] != other), other)
        for other in "21"
    ]
    windows, unended = (
        write(MANY.replace("\n", "\r\n"), "dos"),
        write(MANY[:-1], "unended"),
    )
    for source in (
        write(gzip.compress(MANY.encode()), "gz"),
        bgzipped,
        bcf,
        halves,
        windows,
        unended,
    ):
        assert summary(tri.read_vcf(source)) == expected
    long_header = MANY.replace("##contig", "##note=padding\n" * 50_000 + "##contig", 1)
    for source in (bcf, write(long_header)):
        assert summary(tri.read_vcf(as_input(source))) == expected


@pytest.mark.parametrize("indexed", [False, True])
def test_region(bgzipped, indexed):
    if indexed:
        pysam.tabix_index(str(bgzipped), preset="vcf")
    sites = tri.read_vcf(bgzipped, region="chr2:1,000-1,002")
    assert (sites.contig.tolist(), sites.position.tolist()) == (
        ["2"] * 3,
        [1000, 1001, 1002],
    )
    assert tri.read_vcf(bgzipped, region="1").num_sites == 5000
    for region in ("3", "2:9-1", "2:x"):
        with pytest.raises(ValueError, match="region"):
            tri.read_vcf(bgzipped, region=region)


def test_damage_is_never_a_partial_result(write, bgzipped, as_input):
    packed, plain = bgzipped.read_bytes(), gzip.compress(MANY.encode())
    middle = len(packed) * 3 // 4
    corrupt = packed[:middle] + bytes(20) + packed[middle + 20 :]
    lines, bcf = MANY.splitlines(True), pysam.bcftools.view("-Ob", str(bgzipped))
    for content, message in (
        (packed[:-28], "end marker"),
        (packed[:middle], "truncated"),
        (corrupt, r"corrupt after 2:\d+"),
        (plain[: len(plain) // 2], r"truncated or corrupt after \d:\d+"),
        (plain[:-4], "truncated"),
        (MANY[:-2], "truncated.*2:4999"),
        (gzip.compress(MANY[:-3].encode()), "truncated.*2:4999"),
        ("".join([*lines[:50], lines[50][:-1], *lines[51:]]), "after 1:41.*columns"),
        (MANY[:-2] + "\0" * 500 + "\n", "NUL"),
        *(
            (vcf(f"x:5 A C,G AA=A 0/1 {call}"), "corrupt at x:5")
            for call in ("NA", "0/", "-1", "0/.1")
        ),
        (MANY[:-5], "truncated.*2:4999"),
        (MANY[:-30] + "\n", "after 2:4999"),
        (MANY[:-16] + "\n", "after 2:4999"),
        ("".join([*lines[:50], "rubbish\n", *lines[50:]]), "after 1:41"),
        (vcf("5 A C,G AA=A 0/1 2/3"), "corrupt at 1:5"),
        (vcf(f"5 {SITE}", f"4 {SITE}"), "not sorted: 1:4"),
        (vcf(f"5 {SITE}", f"2:1 {SITE}", f"3 {SITE}"), "not sorted: 1:3"),
        (bcf[:-28], "end marker"),
        (bcf[:-200] + bcf[-28:], "corrupt after"),
        (MANY[:60] + "\n", "header"),
        ("a,b\n1,2\n", "not a VCF"),
        ("", "not a VCF"),
    ):
        path = write(content)
        for source in (path, as_input(path)):
            with pytest.raises(ValueError, match=message):
                tri.read_vcf(source)
    with pytest.raises(ValueError, match="each file once"):
        tri.read_vcf([bgzipped, bgzipped])
    pysam.tabix_index(str(bgzipped), preset="vcf")
    bgzipped.write_bytes(corrupt)
    bgzipped.with_suffix(".gz.tbi").touch()
    with pytest.raises(ValueError, match="corrupt after 2:"):
        tri.read_vcf(bgzipped, region="2")


def test_ancestors(write):
    record = "3 A C,G OLD=G 0/1 0/2 0/0 1/1"
    with pytest.raises(
        ValueError, match="ancestral_fasta.*outgroup.*REF.*polarised=False"
    ):
        read(write, record)
    assert list(read(write, record, ancestral="OLD")) == list("GAC")
    assert list(read(write, record, ancestral="REF")) == list("ACG")
    assert list(read(write, record, outgroup=["s3"]).items()) == [
        ("C", 1),
        ("A", 4),
        ("G", 1),
    ]
    assert (
        read(write, "3 A C,G . 0/1 0/2 0/1", outgroup="s2") == "ancestral allele unknown"
    )
    for header in ("chr1 text", "ANCESTOR_for_chromosome:GRCh37:1:1:4:1"):
        fasta = write(gzip.compress(f">{header}\r\n-.\r\ngT\r\n".encode()), "old.fa.gz")
        assert list(read(write, record, ancestral_fasta=fasta)) == list("GAC")
    for options, message in (
        ({"outgroup": ["chimp"]}, "lacks the outgroup"),
        ({"outgroup": ["s3"], "ancestral": "REF"}, "only one"),
        ({"ancestral_fasta": write(">9\nACGT\n", "other.fa")}, "no contig '1'"),
    ):
        with pytest.raises(ValueError, match=message):
            read(write, record, **options)


def test_the_papers_filters(write, tmp_path):
    fasta = write(">chr1\nCATAGTA\nTAGCAT\n", "genome.fa")
    calls = "AA=A 0/1 0/2"
    path = write(
        vcf(
            *(
                f"{p} A {alt} {calls}"
                for p, alt in (
                    (2, "G,T"),
                    (4, "C,T"),
                    (7, "C,G"),
                    (9, "G,T"),
                    (12, "C,T"),
                )
            )
        )
    )
    sites = tri.read_vcf(path, exclude_cpg=True, reference=fasta)
    assert sites.position.tolist() == [7, 9, 12] and sites.skipped == {
        "an allele would make a CpG": 2
    }
    assert not list(tmp_path.glob("*.fai"))
    for text in (
        "track name=x\nchr1\t2\t4\tgene\n1\t8\t9\n1\t3\t6\n",
        "Table 1\nchrom;start;end\r\n\r\nCHR1;2;6\r\nCHR1;8;9",
    ):
        assert tri.read_vcf(
            path, exclude_regions=write(text, "x.bed")
        ).position.tolist() == [2, 7, 12]
    for options, message in (
        ({"exclude_cpg": True}, "needs reference"),
        ({"reference": write(">1\n" + "G" * 20, "wrong.fa")}, "G at 1:2.*REF has A"),
        ({"reference": write(">1\nCATA", "short.fa")}, "no base at 1:7"),
        ({"reference": path}, "not a FASTA"),
        ({"exclude_regions": write("5\t1\t2\n", "other.bed")}, "shares no contig"),
        ({"exclude_regions": write("1\t1\t2\n1\t5\tx\n", "bad.bed")}, "line 2"),
        ({"exclude_regions": fasta}, "not a BED"),
        ({"exclude_regions": path}, "not a BED"),
        ({"exclude_regions": write("1\t1\t2\n1 5 9\n", "mixed.bed")}, "line 2"),
        ({"exclude_regions": write("1\tNA\t3\n1\t6\t7\n", "first.bed")}, "line 1"),
        ({"exclude_regions": write('"","chr","a","b"\n"1",1,2,3\n', "r.bed")}, "line 1"),
        ({"exclude_regions": write('1\t2\t3\t"a b\n1\t6\t7\n', "quote.bed")}, "quote"),
    ):
        with pytest.raises(ValueError, match=message):
            tri.read_vcf(path, **options)


@pytest.mark.parametrize(
    "text",
    [
        "007\tP 1\nNA\tNA\nx\tP 1\n",
        "# x was moved\nsubject,sex,population\n007,f,P\xa01\nNA,m,NA\nx,f,P 1\n",
        "sample\tpop\tsex\t\t\n007\tP 1\tf\nabsent\tQ\tm\nNA\tNA\tm\nX\tP 1\tf\n",
        'Panel\n\nSex;Population;Sample ID\r\nf;P 1;"007"\r\n;;\r\nm;NA;NA\nf; P 1 ;x',
        '007  "P 1"\nNA\tNA\nx "P 1"\n007 "P 1"\n'.encode("utf-16"),
    ],
)
def test_sample_maps(write, text):
    path = write(
        vcf("5 A C,G AA=A 0/1 0/2 0/0 1/1", samples=["007", "NA", "x", "unlisted"]),
        "data.vcf",
    )
    sites = tri.read_vcf(path, populations=write(text))
    assert (sites.populations, sites.counts.tolist()) == (
        ("P 1", "NA"),
        [[[3, 1, 0], [1, 0, 1]]],
    )
    swapped = tri.read_vcf(
        path, populations=write(text), select_populations=["NA", "P 1"]
    )
    assert_array_equal(swapped.counts, sites.counts[:, ::-1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("007 A\nx B\n007 B\n", "line 3.*two populations"),
        ("y A\nz B\n", "matches no sample"),
        ("x A\n7 B\n", "line 2.*'007'"),
        ("x\tA\n007\n", "line 2.*no population"),
        ("x x A\n007 007 B\n", "line 1.*second column"),
        ("sample\tpop\tsex\nx\t\tM\n007\tA\tF\n", "line 2.*no population"),
        ("sample,sex,super_pop\nx,M,A\n007,F,B\n", "line 1.*named population"),
        ("x West Africa\n007 Europe\n", "line 2.*columns changes"),
        ('x,"A\n007,B\n', "line 1.*quote"),
        ("x A\tnote\n007\tB\n", "line 1.*separators"),
        ("x yri\n007 YRI\n", "differ only in case"),
        ("x A\n007 B\n", "no samples from 'C'.*'A', 'B'"),
    ],
)
def test_bad_sample_maps(write, text, message):
    path = write(vcf("5 A C,G AA=A 0/1 0/2", samples=["007", "x"]), "data.vcf")
    with pytest.raises(ValueError, match=message):
        tri.read_vcf(path, populations=write(text), select_populations=["C"])


def test_names_match_across_encodings(write):
    text = vcf("5 A C,G AA=A 0/1 0/2", samples=["José", "x"])
    path, names = write(text.encode("cp1252"), "data.vcf"), write("Jose\u0301 A\nx Ａ\n")
    assert tri.read_vcf(path, populations=names).counts.tolist() == [[[2, 1, 1]]]


def test_diallelic_counts(write):
    path = write(
        vcf(
            "1 A C AA=A 0/1 0/0",
            "2 A G AA=G 0/1 0/0",
            f"3 {SITE[:-4]}",
            "4 C T AA=C 1/1 ./0",
            "5 A AT AA=A 0/1 0/0",
        )
    )
    counts = tri.diallelic_counts(path, sample_size=3)
    assert_allclose(counts.spectrum, [0, 0.75, 1.75, 0])
    assert np.argwhere(counts.changes).tolist() == [[0, 1], [1, 3], [2, 0]]
    assert (
        tri.diallelic_counts(path, sample_size=4).skipped[
            "fewer genomes than sample_size"
        ]
        == 1
    )
    ts = simulate.trees(5, 1e5, 1, rate=1e-8)
    for polarised in (True, False):
        expected = ts.allele_frequency_spectrum(
            polarised=polarised, span_normalise=False
        )
        assert_allclose(tri.diallelic_counts(ts, polarised=polarised).spectrum, expected)


def test_base_counts(write, monkeypatch):
    monkeypatch.setattr("tskit_triallelic._readers.fasta._BLOCK", 3)
    fasta = write(">chr1\nAAC\ngTN\nGC\n>chrX\nGGGG\n>chrY\nTT\n")
    assert tri.base_counts(fasta, weights={"X": 0.75, "Y": 0}).tolist() == [2, 1, 4, 1]
    assert tri.base_counts(fasta, exclude_cpg=False).tolist() == [2, 2, 6, 3]


def test_the_papers_matrix():
    printed = [
        [0.503, 0.100, 0.082, 0.315],
        [0.097, 0.515, 0.303, 0.085],
        [0.186, 0.655, 0.002, 0.158],
        [0.654, 0.189, 0.158, 0],
    ]
    order, model = [0, 3, 1, 2], tri.human_mutation_model()  # the paper has A, T, C, G
    assert_array_equal(model.transition_matrix[np.ix_(order, order)].round(3), printed)
    assert_allclose(model.root_distribution, [0.301, 0.199, 0.199, 0.301], atol=5e-4)


def test_public_files(public, reference):
    found = {}
    for name, expected in reference("real_data")[
        "positions with three bases carried"
    ].items():
        sites = found[name] = tri.read_vcf(
            public / name, polarised=False, pass_only=False
        )
        assert sites.num_sites == expected
        listed = {}
        with gzip.open(public / name, "rt") as file:
            for contig, place, _, ref, alts, _ in (
                x.split("\t", 5) for x in file if x[0] != "#"
            ):
                listed.setdefault((contig, place), set()).update(
                    (ref, alt) for alt in alts.split(",")
                )
        num_accounted = sites.num_sites + sum(sites.skipped.values())
        if name == "1kg_haploid.vcf.gz":  # its long alleles speak for later positions
            assert num_accounted == 320
        else:
            assert num_accounted == sum(len(x) > 1 for x in listed.values())
    assert summary(found["gatk_calls.vcf.gz"]) == summary(
        found["gatk_calls_split.vcf.bgz"]
    )
