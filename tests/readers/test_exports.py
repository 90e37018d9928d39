"""CSV files exported from the gnomAD browser."""

import csv
import gzip
import io
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tskit_triallelic as tri
from tskit_triallelic._cli.main import main
from tskit_triallelic._core.data import reasons
from tskit_triallelic._readers.dataset import labelled_dataset

from ..vcfs import everything, vcf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
LABELS = ("African/African American", "European (non-Finnish)")


def row(place, change, copies, numbers=(100, 200), filters="PASS NA", kind="intron"):
    contig, _, position = str(place).rpartition(":")
    totals = [sum(x or 0 for x in values) for values in (copies, numbers)]
    groups = [x for pair in zip(copies, numbers, strict=True) for x in (*pair, 0)]
    fixed = [contig or "1", position, *change.split(">"), "gnomAD Exomes,gnomAD Genomes"]
    return [*fixed, *filters.split(), f"{kind}_variant", *totals, *groups]


def export(*rows, labels=LABELS, **dialect):
    header = ["Chromosome", "Position", "Reference", "Alternate", "Source"]
    header += ["Filters - exomes", "Filters - genomes", "VEP Annotation"]
    header += ["Allele Count", "Allele Number"]
    for label in labels:
        header += [f"{x} {label}" for x in (*header[8:10], "Homozygote Count")]
    text = io.StringIO()
    cells = [header, *(x[: len(header)] for x in rows)]
    csv.writer(text, **{"lineterminator": "\n"} | dialect).writerows(cells)
    return text.getvalue()


ROWS = (
    row(10, "A>C", (1, 0)),
    row(10, "A>G", (0, 2), (90, 210)),
    row(11, "C>T", (0, 3), kind="synonymous"),
    row(15, "G>A", (None, 1), (None, 200), kind="synonymous"),
    row(20, "GT>G", (1, 1)),
    row(30, "T>A", (1, 0), kind="synonymous"),
    row(30, "T>C", (0, 1), kind="missense"),
    row("X:5", "T>A", (1, 0), kind="synonymous"),
    row("X:5", "T>G", (1, 0), kind="synonymous"),
)


@pytest.fixture
def path(write):
    return write(export(*ROWS), "gene.csv")


def positions(source, **options):
    return tri.read_dataset(source, **options).sites.position.tolist()


def test_sites_neighbours_and_indels(path):
    data = tri.read_dataset(path)
    assert data.sites.populations == ("afr", "nfe")
    assert not data.sites.polarised
    assert data.sites.position.tolist() == [10, 30, 5]
    assert data.sites.counts[0].tolist() == [[89, 1, 0], [198, 0, 2]]
    assert data.neighbours.distance.tolist() == [4]
    assert data.diallelic.skipped[reasons.ONLY_INDELS] == 1
    elsewhere = tri.read_dataset(path, region="X")
    assert reasons.ONLY_INDELS not in elsewhere.diallelic.skipped


@given(st.integers(0, 2**32))
def test_shuffled_files_against_the_definition(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)
    rows, expected = [], {}
    for position in range(1, 15):
        alts = "CGT"[: rng.integers(1, 4)]
        copies = rng.integers(3, size=(len(alts), 2))
        numbers = rng.integers(50, 60, size=(len(alts), 2))
        filters = rng.choice(["PASS NA", "RF PASS"], len(alts), p=[0.8, 0.2])
        kinds = rng.choice(["intron", "missense"], len(alts), p=[0.8, 0.2])
        for alt, *cells in zip(alts, copies, numbers, filters, kinds, strict=True):
            rows.append(row(position, f"A>{alt}", *cells))
        carried = copies.any(axis=1)
        is_good = (filters == "PASS NA") & (kinds == "intron")
        if carried.sum() == 2 and is_good[carried].all():
            reference = numbers.min(axis=0) - copies.sum(axis=0)
            expected[position] = np.array([reference, *copies[carried]]).T.tolist()
    folder = tmp_path_factory.mktemp("exports")
    paths = [folder / "a.csv", folder / "b.csv"]
    for path, part in zip(
        paths, np.array_split(rng.permutation(len(rows)), 2), strict=True
    ):
        path.write_text(export(*(rows[index] for index in part)))
    sites = tri.read_dataset(paths, annotations="intron_variant").sites
    found = zip(sites.position.tolist(), sites.counts.tolist(), strict=True)
    assert dict(found) == expected


def as_r_writes(text):
    header, *lines = text.splitlines()
    header = re.sub(r"[^\w,]", ".", header)
    lines = [f'"{i}",{x}'.replace(",,,", ",NA,NA,") for i, x in enumerate(lines, 1)]
    return "\n".join([header, *lines]).replace(",100,", ",1e+02,")


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(export(*ROWS).encode()),
        export(*ROWS, delimiter=";", lineterminator="\r\n").encode("utf-8-sig"),
        export(*ROWS, delimiter="\t").encode("utf-16"),
        export(*ROWS, delimiter=" ", quoting=csv.QUOTE_ALL),
        "My gene\n\n" + export(*ROWS[:3]) + ",,,\n" + export(*ROWS[3:]),
        export(*ROWS).replace("\n1,", "\n1.0,"),
        export(*ROWS, labels=["African", "European (Non-Finnish)"]),
        as_r_writes(export(*ROWS)),
        '"",' + as_r_writes(export(*ROWS)),
    ],
    ids=range(9),
)
def test_saved_again(path, write, content):
    found = tri.read_dataset(write(content))
    assert everything(found) == everything(tri.read_dataset(path))


@pytest.mark.parametrize(
    ("filters", "is_used"),
    [
        ("NA PASS", True),
        ("AC0,AS_VQSR PASS", True),
        ("PASS RF", False),
        ("AS_VQSR NA", False),
        ("AC0 NA", False),
    ],
)
def test_filters(write, filters, is_used):
    path = write(export(ROWS[0], row(10, "A>T", (1, 0), filters=filters)))
    skipped = tri.read_dataset(path).sites.skipped
    assert skipped == ({} if is_used else {reasons.FILTERED: 1})
    assert positions(path, pass_only=False) == [10]


def test_a_failed_allele_that_nobody_carries_spoils_nothing(write):
    path = write(export(*ROWS[:2], row(10, "A>T", (0, 0), filters="AC0 NA")))
    assert positions(path) == [10]


def test_repeats_are_dropped_and_counted(path, write):
    expected = everything(tri.read_dataset(path))
    with pytest.warns(UserWarning, match="^9 rows of the exports repeat"):
        assert everything(tri.read_dataset([path, path])) == expected
    other = write(export(row("chr1:10", "A>C", (1, 0), kind="missense")))
    with pytest.warns(UserWarning, match="^1 rows of the exports repeat"):
        assert positions([other, path], annotations=["intron_variant"]) == []


@pytest.mark.parametrize("cells", [[(2, 0)], [(1, 0), (98, 200)]])
def test_rows_that_disagree(write, cells):
    path = write(export(*ROWS, row(10, "A>C", *cells)))
    with pytest.warns(UserWarning, match="disagree .* first at 1:10"):
        assert tri.read_dataset(path).sites.skipped == {reasons.CONTRADICTORY: 1}


def test_options(path, write):
    bed = write("chr1 9 10\n", "a.bed")
    assert positions(path, region="chr1:11-40") == [30]
    assert positions(path, exclude_regions=bed) == [30, 5]
    kept = tri.read_dataset(path, include_regions=bed, ancestral="REF").sites
    assert kept.polarised
    assert kept.skipped == {reasons.NOT_INCLUDED: 2}
    assert positions(path, select_populations="afr") == [5]
    fasta = write(">X\nAAAAG\n", "a.fa")
    sites = tri.read_dataset(path, ancestral_fasta=fasta, region="X").sites
    assert sites.alleles.tolist() == [["G", "A", "T"]]


def test_a_site_needs_the_annotation_on_every_new_base(path):
    data = tri.read_dataset(path, annotations="synonymous_variant")
    assert data.sites.position.tolist() == [5]
    assert data.sites.skipped == {reasons.OTHER_ANNOTATION: 2}
    assert data.neighbours.distance.tolist() == [4]
    assert positions(path, annotations=["synonymous", "missense"]) == [30, 5]


def test_the_command_line(path, write, capsys):
    bed = write("1 0 100\n", "a.bed")
    flags = ["--annotations", "synonymous", "missense", "--include-regions", str(bed)]
    main(["sites", str(path), *flags])
    lines = capsys.readouterr().out.splitlines()[1:]
    assert {line.split("\t")[2] for line in lines} == {"30"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"annotations": "stop"}, "intron_variant.*missense_variant.*synonymous"),
        ({"polarised": True}, "no ancestral alleles"),
        ({"ancestral": "ANC"}, "no ancestral alleles"),
        ({"inbred": True}, "no genotypes, so inbred"),
        ({"select_populations": "eas"}, "Select from .*afr"),
        ({"region": "7"}, "not in the data"),
    ],
)
def test_bad_options(path, options, message):
    with pytest.raises(ValueError, match=message):
        tri.read_dataset(path, **options)


def test_annotations_are_refused_elsewhere(write):
    table = write("count_a,count_b,count_c\n5,1,1\n", "table.csv")
    for source in (table, write(vcf("1 A C . 0/1"))):
        with pytest.raises(ValueError, match="only with a gnomAD export"):
            tri.read_dataset(source, annotations="intron_variant")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (export(*ROWS)[:-4], "line 10: .* cut short"),
        (export(*ROWS)[:-30], "line 10: "),
        (gzip.compress(export(*ROWS).encode())[:-20], "truncated"),
        (export(), "no variants"),
        (export(*ROWS).replace('"', ""), "line 2: .* lost its quotes"),
        (export(row(1, "A>C", (101, 0))), "line 2: .* above its allele number"),
        (export(*ROWS).replace(",300,", ",299,"), "line 2: .* more than the total"),
        (export(*ROWS).replace("Position", "Place"), "no column 'Position'"),
        (export(row(1, "A>TRUE", (1, 0))), "line 2: the allele 'TRUE'"),
        (export(*ROWS) + export(*ROWS, labels=LABELS[::-1]), "another header"),
    ],
    ids=range(10),
)
def test_damage(write, content, message):
    with pytest.raises(ValueError, match=message):
        tri.read_dataset(write(content))


def test_a_lost_group_gives_a_warning(write):
    with pytest.warns(UserWarning, match="add to less than the total"):
        assert positions(write(export(*ROWS, labels=LABELS[:1]))) == [5]


def test_no_groups(path, write):
    bare = write(export(*ROWS, labels=()))
    assert tri.read_dataset(bare).sites.counts[0].tolist() == [[297, 1, 2]]
    for read, source in ((labelled_dataset, bare), (tri.read_dataset, [path, bare])):
        with pytest.raises(ValueError, match=r"file\.txt has no counts by group"):
            read(source)


def test_versions_and_kinds_do_not_mix(path, write):
    large = write(export(row(1, "A>C", (1, 0), (70_000, 1_000_000))))
    with pytest.raises(ValueError, match=r"gnomAD 2 and .* gnomAD 4"):
        tri.read_dataset([path, large])
    with pytest.raises(ValueError, match="only gnomAD exports"):
        tri.read_dataset([path, write(vcf("1 A C . 0/1"))])


@pytest.mark.parametrize(
    ("name", "num_groups"),
    [
        ("v4/DDX41.csv.gz", 10),
        ("v2/ANG.csv.gz", 8),
        ("other_layouts/ACKR1_2018.csv", 8),
        ("other_layouts/CFTR_v3.csv", 10),
        ("other_layouts/IAPP_no_synonymous.csv", 10),
    ],
)
def test_each_position_of_a_real_export_is_used_or_counted(public, name, num_groups):
    path = public / "gnomad_exports" / name
    with (gzip.open if name.endswith("gz") else open)(path, "rt") as file:
        places = {cells["Position"] for cells in csv.DictReader(file)}
    data = tri.read_dataset(path)
    assert len(data.sites.populations) == num_groups
    skipped = data.diallelic.skipped.copy()
    skipped.pop("fewer genomes than sample_size", 0)
    num_used = len(data.diallelic.by_population.position)
    assert num_used + sum(skipped.values()) == len(places)


def test_real_versions_are_told_apart(public):
    names = "v2/ANG.csv.gz", "other_layouts/CFTR_v3.csv"
    recent = public / "gnomad_exports/other_layouts/IAPP_no_synonymous.csv"
    for version, name in enumerate(names, 2):
        with pytest.raises(ValueError, match=f"gnomAD {version} and .* gnomAD 4"):
            tri.read_dataset([public / "gnomad_exports" / name, recent])
