"""Counts by group. The variable SCALE, such as 0.05, shrinks the made-up file."""

import functools
import os
import tempfile

import cyvcf2
import numpy as np
import pysam

import tskit_triallelic as tri
from tskit_triallelic._readers.dataset import labelled_dataset

from ..simulate import PUBLIC_DATA
from .measure import at_most, in_new_process, seconds, within

GROUPS = ("afr", "ami", "amr", "asj", "eas", "fin", "mid", "nfe", "remaining", "sas")
SUFFIXES = ("", *(f"_{group}" for group in GROUPS))
GENOMES = np.array([75, 1, 60, 30, 45, 64, 6, 1180, 62, 91]) * 1000
TRIALLELIC_SITES = 2_000_000
CONTIGS = 10
DISTINCT_ROWS = 5000  # far more than a bgzip block holds, so repeats do not compress
work = getattr(tri, "population_test", labelled_dataset)


def info(rng):
    """A rare allele, most of whose copies are in one group."""
    shares = GENOMES / GENOMES.sum()
    at_home = rng.multinomial(1, shares)
    copies = rng.multinomial(min(rng.zipf(1.8), 400), 0.8 * at_home + 0.2 * shares)
    numbers = GENOMES - 2 * rng.integers(20, size=len(GROUPS))
    counts = zip([copies.sum(), *copies], [numbers.sum(), *numbers], strict=True)
    return ";".join(
        f"AC{suffix}={count};AN{suffix}={number}"
        for suffix, (count, number) in zip(SUFFIXES, counts, strict=True)
    )


def write_counts(path, sites_per_contig, contigs):
    """A record for each ALT, as in gnomAD, and a diallelic site after each other one."""
    rng = np.random.default_rng(1)
    pool = [info(rng) for _ in range(DISTINCT_ROWS)]
    header = ["##fileformat=VCFv4.2", *(f"##contig=<ID={i}>" for i in range(contigs))]
    header += [
        f'##INFO=<ID={key}{suffix},Number={number},Type=Integer,Description="">'
        for suffix in SUFFIXES
        for key, number in (("AC", "A"), ("AN", 1))
    ]
    header.append("#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\n")
    with pysam.BGZFile(path, "wb") as file:
        file.write("\n".join(header).encode())
        for contig in range(contigs):
            places = np.cumsum(rng.integers(1, 12, (sites_per_contig, 2)))
            places = places.reshape(-1, 2)[:, [0, 0, 1]].ravel().tolist()
            rows = rng.integers(DISTINCT_ROWS, size=len(places)).tolist()
            lines = (
                f"{contig}\t{place}\t.\tA\t{'CGT'[index % 3]}\t.\tPASS\t{pool[row]}\n"
                for index, (place, row) in enumerate(zip(places, rows, strict=True))
            )
            file.write("".join(lines).encode())
    return path


def bare(path):
    keys = [key + suffix for suffix in SUFFIXES for key in ("AC", "AN")]
    for record in cyvcf2.VCF(path):
        fields = record.INFO
        for key in keys:
            fields.get(key)


def groups():
    exports = sorted((PUBLIC_DATA / "gnomad_exports" / "v4").glob("*"))
    if exports:
        time = seconds(functools.partial(work, exports), repeats=2)
        yield within(f"`{work.__name__}`, the six gnomAD 4 exports", time, 3)
    sites = round(TRIALLELIC_SITES * float(os.environ.get("SCALE", 1)))
    with tempfile.TemporaryDirectory() as folder:
        small, large = (
            write_counts(f"{folder}/{contigs}.vcf.gz", sites // CONTIGS, contigs)
            for contigs in (1, CONTIGS)
        )
        setup = f"from {__name__} import bare, work\nwork({small!r})"
        small_run, large_run, peer_run = (
            in_new_process(setup, call)
            for call in (f"work({small!r})", f"work({large!r})", f"bare({large!r})")
        )
    label = f"`{work.__name__}`, {sites:,} sites in 10 groups, against cyvcf2"
    yield at_most(label, large_run[0], peer_run[0], 1.5)
    yield "Its peak memory", f"{large_run[1]:.0f} MB", "2 GB", large_run[1] < 2000
    yield at_most("Ten times the sites", large_run[0], small_run[0], 11)
