"""A tree sequence's genotypes, written as a VCF and read back."""

import tempfile

import numpy as np

import tskit_triallelic as tri

HEADER = """\
##fileformat=VCFv4.2
##contig=<ID=1>
##INFO=<ID=AA,Number=1,Type=String,Description="Ancestral allele">
##INFO=<ID=AC,Number=A,Type=Integer,Description="Copies of each ALT allele">
##INFO=<ID=AN,Number=1,Type=Integer,Description="Genomes called">
##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">
#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO"""


def read_sites_only(ts):
    lines = [HEADER]
    for start, alleles, genotypes in records(ts):
        copies = ",".join(map(str, np.bincount(genotypes, minlength=len(alleles))[1:]))
        lines.append(f"{start};AC={copies};AN={len(genotypes)}")
    return read(lines)


def read_calls(ts, miscalled, missing, rng):
    """A genome is read as each other allele of its record with chance ``miscalled``."""
    starts, alleles, genotypes = zip(*records(ts), strict=True)
    genotypes = np.array(genotypes)
    num_alleles = np.array(list(map(len, alleles)))[:, None]
    steps = 1 + rng.random(genotypes.shape, np.float32) / miscalled
    site, genome = np.nonzero(steps < num_alleles)
    genotypes[site, genome] += steps[site, genome].astype(np.int8)
    genotypes %= num_alleles.astype(np.int8)
    text = np.empty((len(starts), ts.num_individuals, 4), np.uint8)
    text[:] = list(b"\t0/0")
    text[:, :, 1::2] = ord("0") + genotypes.reshape(len(starts), -1, 2)
    text[rng.random(text.shape[:2]) < missing] = list(b"\t./.")
    names = "".join(f"\ts{index}" for index in range(ts.num_individuals))
    lines = [
        f"{start}\tGT{calls.tobytes().decode()}"
        for start, calls in zip(starts, text, strict=True)
    ]
    return read([f"{HEADER}\tFORMAT{names}", *lines])


def records(ts):
    """Each variable site's first eight columns, its alleles and its genotypes."""
    positions = ts.sites_position.astype(int).tolist()
    for position, variant in zip(positions, ts.variants(copy=False), strict=True):
        ref, *alts = alleles = variant.alleles
        if alts:
            start = f"1\t{position + 1}\t.\t{ref}\t{','.join(alts)}\t.\tPASS\tAA={ref}"
            yield start, alleles, variant.genotypes.astype(np.int8)


def read(lines):
    with tempfile.TemporaryDirectory() as folder:
        with open(path := f"{folder}/calls.vcf", "w") as file:
            file.writelines(f"{line}\n" for line in lines)
        return tri.read_dataset(path)
