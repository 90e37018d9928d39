"""The haplotype test, through the command that users run, and beside the other two."""

import contextlib
import io
import json
import tempfile

import numpy as np

import tskit_triallelic as tri
from tskit_triallelic._cli.main import main

from .. import simulate
from . import genomes
from .rates import LEVEL, percent, rejected, seeds, selected

DENSE = genomes.Genomes(rate=1.2e-7)  # so that a share of 0.02 is a dozen sites or more


def command(*words):
    with contextlib.redirect_stdout(io.StringIO()) as text:
        with contextlib.redirect_stderr(io.StringIO()) as errors:
            status = main([*map(str, words), "--json"])
        assert status == 0, errors.getvalue()
    return json.loads(text.getvalue())


def level(n=200):
    with tempfile.TemporaryDirectory() as folder:
        for name, world in selected(genomes.WORLDS):
            results = []
            for seed in seeds(100):
                ts, _ = genomes.mutated(world, n, seed)
                calls = genomes.calls(world, ts, seed)
                path = genomes.write_vcf(f"{folder}/calls.vcf", *calls)
                options = "--haplotypes", "--random-seed", seed
                results.append(command("test", path, *options))
            num_sites = np.mean([result["num_sites"] for result in results])
            yield percent(
                f"{name}, n = {n:,}, {num_sites:,.0f} sites: true nulls rejected",
                [result["pvalue"] <= LEVEL for result in results],
                high=7,
            )


def level_large():
    yield from level(1000)


def planted(n=200):
    for share in (0.02, 0.1):
        tests = {"haplotypes": [], "counts": [], "true local trees": []}
        truths = []
        for seed in seeds(100):
            ts, positions = genomes.mutated(DENSE, n, seed, share)
            result = tri.haplotype_test(ts, random_seed=seed)
            tests["haplotypes"].append(result)
            truths.append(np.isin(result.position, positions).mean())
            if n == 200:
                options = {"num_bootstraps": 99, "random_seed": seed}
                data = tri.read_dataset(ts)
                tests["counts"].append(tri.likelihood_ratio_test(data, **options))
                tests["true local trees"].append(tri.local_tree_test(ts, **options))
        label = f"λ = {share}, n = {n:,}, {result.num_sites:,} sites"
        yield from _accuracy(label, tests["haplotypes"], np.array(truths))
        for name, results in tests.items():
            if results:
                yield rejected(f"{label}: power from {name}", results)
        if tests["counts"]:
            yield _error_against_counts(label, tests["haplotypes"], tests["counts"])


def planted_large():
    yield from planted(1000)


def _accuracy(label, results, truths):
    low, high = np.array([result.confidence_interval for result in results]).T
    yield percent(f"{label}: covered", (low <= truths) & (truths <= high), low=90)
    mean = np.mean([result.simultaneous_fraction for result in results])
    yield (
        f"{label}: mean estimate and truth",
        f"{mean:.4f} and {truths.mean():.4f}",
        "within a fifth",
        abs(mean / truths.mean() - 1) <= 0.2,
    )


def _error_against_counts(label, ours, counts):
    """In planted sites, since each test's share is of the sites that it uses."""
    first, second = (
        np.mean([result.standard_error * result.num_sites for result in results])
        for results in (ours, counts)
    )
    label = f"{label}: standard error over that from counts"
    return label, f"{first / second:.2f}", "at most 0.5", first <= second / 2


def of_inferred_trees():
    import tsinfer

    results = []
    for seed in seeds(100):
        true = simulate.trees(100, 1e6, seed, rate=1e-7, demography=simulate.GROWTH)
        is_triallelic = np.isin(true.sites_position, tri.triallelic_sites(true).position)
        thinned = np.random.default_rng(seed).random(true.num_sites) > 0.3
        true = true.delete_sites(np.flatnonzero(thinned & ~is_triallelic))
        ts = tsinfer.infer(tsinfer.SampleData.from_tree_sequence(true))
        results.append(tri.haplotype_test(ts, random_seed=seed))
    yield rejected("trees from tsinfer, n = 200: true nulls rejected", results, high=7)
