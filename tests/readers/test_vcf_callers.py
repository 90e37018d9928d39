"""What particular callers and tools write."""

import gzip
import re
import warnings

import numpy as np
import pysam
import pytest

import tskit_triallelic as tri

from .. import simulate
from ..vcfs import vcf

CASES = simulate.DATA / "vcf"


def counts(path, **options):
    sites = tri.read_vcf(path, ancestral="REF", **options)
    return dict(zip(sites.position.tolist(), sites.counts[:, 0].tolist(), strict=True))


@pytest.mark.parametrize(
    ("name", "group", "expected"),
    [
        ("atomised", None, {10: [6, 1, 1], 20: [5, 2, 1]}),
        ("merged_unjoined", None, {10: [5, 2, 1], 20: [3, 3, 2]}),
        ("reference_in_first_row", None, {10: [4, 2, 4]}),
        ("indel_row", None, {100: [7, 1, 1]}),
        ("indel_row_sites_only", None, {30: [96, 3, 1], 40: [96, 3, 1]}),
        ("haplotype_alleles", None, {102: [6, 1, 1], 200: [4, 1, 3]}),
        ("no_reads", None, {100: [4, 1, 1]}),
        ("counts_by_group", None, {10: [96, 3, 1], 20: [96, 3, 1]}),
        ("counts_by_group", "afr", {10: [37, 2, 1]}),
        ("counts_joint", "joint", {10: [96, 3, 1]}),
    ],
)
def test_counts(name, group, expected):
    assert counts(CASES / f"{name}.vcf", select_populations=group) == expected


def test_what_the_summary_says():
    data = tri.read_dataset(CASES / "no_reads.vcf")
    assert re.search("Calls with DP=0, read as missing +2\n", str(data))
    path = CASES / "haplotype_alleles.vcf"
    found = tri.diallelic_counts(path, ancestral="REF", block_size=1)
    assert list(found.blocks) == [("1", 201), ("1", 303)]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("counts_joint", {}, "groups 'joint', 'joint_afr'"),
        ("counts_by_group", {"select_populations": "nfe"}, "AC_nfe.*groups are 'afr'"),
        (
            "counts_joint",
            {"select_populations": ["joint", "joint_afr"]},
            "share genomes",
        ),
        ("binary_alleles", {}, "not bases"),
        ("repeated_sample", {}, "'S1' 2 times"),
        ("cr_line_ends", {}, "line ends"),
    ],
)
def test_refusals(name, options, message):
    with pytest.raises(ValueError, match=message):
        counts(CASES / f"{name}.vcf", **options)


def test_warnings_about_a_file(write):
    provisional = CASES / "provisional_ref.vcf"
    for options in (
        {"ancestral": "REF"},
        {"polarised": False, "reference": CASES / "provisional_ref.fa"},
    ):
        with pytest.warns(UserWarning, match="provisional.*PR"):
            tri.read_vcf(provisional, **options)
    with pytest.warns(UserWarning, match="no newline"):
        assert counts(CASES / "no_final_newline.vcf")[700] == [5, 1, 4]
    blocks = vcf("5 A C,G . 0/1:. 0/2:. 0/0:90").replace("\tGT\t", "\tGT:LEN\t")
    with pytest.warns(UserWarning, match="reference blocks"):
        counts(write(blocks))


def test_a_rounded_continuous_genome(write):
    import msprime

    ts = msprime.sim_mutations(
        simulate.trees(5, 2000, 1), 1e-5, discrete_genome=False, random_seed=1
    )
    with pytest.warns(UserWarning, match="two REF bases"):
        counts(write(ts.as_vcf(allow_position_zero=True)))


def test_inbred_lines(write):
    path = write(vcf(*(f"{i} A C,G . 0/0 1/1 2/2 0/0" for i in range(1, 40))))
    with pytest.warns(UserWarning, match="inbred"):
        assert counts(path)[1] == [4, 2, 2]
    with warnings.catch_warnings(action="error"):
        assert counts(path, inbred=True)[1] == [2, 1, 1]
        assert counts(write(vcf("5 A C,G . 0/0 1/1 2 0/1 ./2")), inbred=True) == {
            5: [1, 1, 1]
        }


def test_structural_variants_leave_a_snp_alone(write):
    text = vcf("5 A C,G . 0/1 0/2 0/0", "5 A <DEL> . 0/0 0/1 1/1", "5 A <CNV> . 2 3 2")
    assert counts(write(text.replace("GT\t2\t3", "CN\t2\t3"))) == {5: [4, 1, 1]}


def test_a_filter_counts_only_if_its_base_is_carried(write):
    passing = "5 A C,G . 0/1 0/2 0/0"
    assert counts(write(vcf(passing, "5 A T .@bad 0/0 0/0 0/0"))) == {5: [4, 1, 1]}
    sites = tri.read_vcf(write(vcf(passing, "5 A T .@bad 0/0 0/0 0/1")), polarised=False)
    assert sites.skipped == {"failed FILTER": 1}


def test_odd_but_valid_files(write, tmp_path):
    text = vcf("5 A C,G AA=A;AC=1,2;AN=10")
    text = text.replace("<ID=AA,Number=1,", "<Number=1,ID=AA,")
    pysam.tabix_compress(str(write(text)), str(tmp_path / "packed"))
    packed = (tmp_path / "packed").read_bytes()
    members = b"".join(gzip.compress(x.encode()) for x in ("", text[:99], text[99:]))
    for content in (text, packed[-28:] + packed, members):
        assert tri.read_vcf(write(content)).counts.tolist() == [[[7, 1, 2]]]


def test_ploidy_is_found(write):
    for calls, ploidy in (("0 1 2", 1), ("0/1 0/2 .", 2), ("0/1 2", None)):
        assert (
            tri.read_dataset(write(vcf(f"5 A C,G AA=A {calls}"))).sampling.ploidy
            == ploidy
        )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_gnomad_groups(public):
    path = public / "gnomad_sites.vcf.bgz"
    sites = tri.read_vcf(path, select_populations=["afr", "nfe"], polarised=False)
    listed = {}
    with gzip.open(path, "rt") as file:
        for fields in (x.split("\t") for x in file if x[0] != "#"):
            if len(fields[3]) == len(fields[4]) == 1:
                info = dict(x.partition("=")[::2] for x in fields[7].strip().split(";"))
                listed[int(fields[1]), fields[4]] = [info["AC_afr"], info["AC_nfe"]]
    assert sites.num_sites > 5
    for position, alleles, copies in zip(
        sites.position, sites.alleles, sites.counts, strict=True
    ):
        alts = [i for i in range(3) if (position, alleles[i]) in listed]
        expected = [listed[position, alleles[i]] for i in alts]
        assert len(alts) >= 2 and (copies.T[alts] == np.array(expected, int)).all()


def test_split_records_that_need_care(write):
    shared_snp = "5 A G . 0/1 0/0 0/0", "5 A G . 0/0 1/1 0/0", "5 A C . 0/0 0/0 0/1"
    assert counts(write(vcf(*shared_snp))) == {5: [2, 1, 3]}
    two_callers = "5 A G . 0/1 0/1 0/0", "5 A G . 0/0 0/1 0/0", "5 A C . 0/0 0/0 0/1"
    assert counts(write(vcf(*two_callers))) == {}
    polyploid = "5 A C . 1/./0/0 ././1/1", "5 A G . ./1/0/0 1/1/./."
    assert counts(write(vcf(*polyploid))) == {5: [2, 3, 3]}
    uncalled = "5 A C AC=3;AN=20", "5 A G AC=3;AN=20", "5 A T AC=0;AN=4@bad"
    assert counts(write(vcf(*uncalled))) == {5: [14, 3, 3]}


def test_an_empty_or_utf16_file_says_so(write):
    for content, message in (
        (b"", "empty"),
        (vcf("5 A C . 0/1").encode("utf-16"), "UTF-8"),
    ):
        with pytest.raises(ValueError, match=message):
            tri.read_dataset(write(content))
