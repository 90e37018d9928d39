"""Small VCF files for tests."""

import numpy as np

HEADER = """##fileformat=VCFv4.2
##FILTER=<ID=bad,Description="">
##FORMAT=<ID=GT,Number=1,Type=String,Description="">
##contig=<ID=1>
##contig=<ID=2>
"""
DECLARED = """##INFO=<ID=AA,Number=1,Type=String,Description="">
##INFO=<ID=AC,Number=A,Type=Integer,Description="">
##INFO=<ID=AN,Number=1,Type=Integer,Description="">
"""


def vcf(*records, samples=None, declared=True):
    """Each record is '[CONTIG:]POS REF ALT INFO[@FILTER] GENOTYPE...'."""
    rows = [record.split() for record in records]
    if samples is None:
        samples = [f"s{index}" for index in range(len(rows[0]) - 4)]
    lines = [
        ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO"]
        + ["FORMAT"] * bool(samples)
        + samples
    ]
    for place, ref, alt, info, *calls in rows:
        contig, _, position = place.rpartition(":")
        info, _, failed = info.partition("@")
        fixed = [contig or "1", position, ".", ref, alt, ".", failed or "PASS", info]
        lines.append(fixed + ["GT"] * bool(calls) + calls)
    return (
        HEADER + DECLARED * declared + "".join("\t".join(line) + "\n" for line in lines)
    )


def of_trees(ts, rng, split=False, ploidy=1):
    """Any allele may be REF, ALT comes in any order, and calls are unphased."""
    records = []
    for variant in ts.variants():
        alleles = [allele for allele in variant.alleles if allele is not None]
        order = rng.permutation(len(alleles))
        ref, *alts = (alleles[index] for index in order)
        calls = np.append(np.argsort(order), -1)[variant.genotypes].reshape(-1, ploidy)
        versions = [(",".join(alts) or ".", calls)]
        if split and alts:
            versions = [
                (alt, np.where(calls < 0, -1, calls == k + 1))
                for k, alt in enumerate(alts)
            ]
        for alt, rows in versions:
            texts = (
                "/".join(map(str, sorted(row))).replace("-1", ".")
                for row in rows.tolist()
            )
            records.append(
                f"{variant.position:.0f} {ref} {alt} AA={alleles[0]} {' '.join(texts)}"
            )
    return vcf(*records)


def summary(sites):
    """Everything that a table or a VCF should preserve."""
    fields = sites.counts, sites.alleles, sites.contig, sites.position
    return (
        [None if x is None else x.tolist() for x in fields],
        sites.populations,
        sites.polarised,
    )
