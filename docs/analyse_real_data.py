"""python docs/analyse_real_data.py FOLDER: the results and figures of real-data.md."""

import gzip
import pathlib
import sys
import tempfile
import warnings

import tskit_triallelic as tri

FIGURES = pathlib.Path(__file__).parent / "figures"


def by_counts(source):
    return tri.likelihood_ratio_test(tri.read_dataset(source), random_seed=1)


def by_haplotypes(source):
    return tri.haplotype_test(source, random_seed=1)


def by_population(source):
    return tri.population_test(source, random_seed=1)


def as_diploids(path, output):
    """Join each mosquito's two columns, which are not true haplotypes."""
    with gzip.open(path, "rt") as source, open(output, "w") as file:
        for line in source:
            fields = line.rstrip("\n").split("\t")
            joined = map("/".join, zip(fields[9::2], fields[10::2], strict=True))
            print(*fields[:9], *joined, sep="\t", file=file)
    return output


def analyse(folder, scratch):
    mosquitoes = folder / "mosquito_fourfold.vcf.gz"
    diploids = as_diploids(mosquitoes, scratch / "diploids.vcf")
    genes = sorted((folder / "1kg_genes").glob("*.vcf.gz"))
    exports = folder / "gnomad_exports"
    for title, test, source, figure in (
        ("gnomAD 4", by_population, sorted(exports.glob("v4/*")), "sharing.png"),
        ("gnomAD 2", by_population, sorted(exports.glob("v2/*")), None),
        ("gnomAD, part of X", by_population, folder / "gnomad_sites.vcf.bgz", None),
        ("Mosquitoes", by_counts, mosquitoes, "mosquitoes.png"),
        ("Mosquitoes", by_haplotypes, mosquitoes, None),
        ("Mosquitoes as diploids", by_haplotypes, diploids, None),
        ("Four human genes", by_counts, genes, None),
        ("Four human genes", by_haplotypes, genes, "human_genes.png"),
        ("Phase 3, genotypes", by_counts, folder / "1kg_genotypes.vcf.bgz", None),
        ("Phase 3, sites only", by_counts, folder / "1kg_sites_only.vcf.gz", None),
        ("gnomAD, part of X", by_counts, folder / "gnomad_sites.vcf.bgz", None),
    ):
        result = test(source)
        print(f"# {title}, {test.__name__}\n{result}\n", flush=True)
        if figure is not None:
            tri.plot.evidence(result)[0].figure.savefig(FIGURES / figure, dpi=80)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # each result prints its own
    with tempfile.TemporaryDirectory() as scratch:
        analyse(pathlib.Path(sys.argv[1]), pathlib.Path(scratch))
