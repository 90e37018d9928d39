"""The test with no model, through the command that users run."""

import contextlib
import io
import json
import tempfile

import msprime
import numpy as np

import tskit_triallelic as tri
from tskit_triallelic._cli.main import main

from .. import simulate
from . import worlds
from .rates import percent, seeds, selected

SHARES = (0, 0.1)
FALSE_CALLS = ("false singletons", "all at once")


def command(*words):
    with contextlib.redirect_stdout(io.StringIO()) as text:
        with contextlib.redirect_stderr(io.StringIO()) as errors:
            status = main([*map(str, words), "--json"])
        assert status == 0, errors.getvalue()
    return json.loads(text.getvalue())


def tested(path, seed, counts, is_planted):
    """The command's result, with the true share among the sites that it used."""
    result = command("test", path, "--num-bootstraps", 199, "--random-seed", seed)
    copies = counts[:, 1:] if result["polarised"] else counts
    result["truth"] = is_planted[copies.min(axis=1) >= result["min_count"]].mean()
    return result


def rows(label, null, planted, *, has_bars=True, is_clean=True):
    def bar(value):
        return value if has_bars else None

    def verdicts(results, verdict):
        return [result["verdict"] == verdict for result in results]

    yield percent(
        f"{label}: false verdicts", verdicts(null, "simultaneous"), high=bar(7)
    )
    for share, results in zip(SHARES, (null, planted), strict=True):
        covered = [
            result["confidence_interval"][0]
            <= result["truth"]
            <= result["confidence_interval"][1]
            for result in results
            if result["verdict"] != "withheld"
        ]
        if covered:
            yield percent(
                f"{label}: intervals that cover λ = {share}", covered, low=bar(90)
            )
        withheld = verdicts(results, "withheld")
        yield percent(
            f"{label}: withheld at λ = {share}",
            withheld,
            high=bar(10) if is_clean else None,
        )
    found = verdicts(planted, "simultaneous")
    yield percent(f"{label}: power", found, low=bar(80) if is_clean else None)
    means = [
        np.mean([x[key] for x in planted]) for key in ("simultaneous_fraction", "truth")
    ]
    yield (
        f"{label}: mean estimate and truth",
        "{:.3f} and {:.3f}".format(*means),
        "",
        True,
    )


def in_worlds(chosen, n, num_sites, num_sets, has_bars=True):
    for name, world in selected(chosen):
        sampler = worlds.Sampler(world, n, num_sites)
        results = [], []
        with tempfile.TemporaryDirectory() as folder:
            for seed in seeds(num_sets):
                made = sampler.datasets(seed, SHARES)
                for found, (data, is_planted) in zip(results, made, strict=True):
                    data.dump(path := f"{folder}/data")
                    found.append(tested(path, seed, data.sites.counts[:, 0], is_planted))
        label = f"{name}, n = {n:,}, {num_sites:,} sites"
        yield from rows(
            label, *results, has_bars=has_bars, is_clean=name not in FALSE_CALLS
        )


def nine_worlds():
    yield from in_worlds(worlds.WORLDS, 100, 5000, 100)


def nine_worlds_large():
    yield from in_worlds(worlds.WORLDS, 1000, 5000, 30)


def few_sites():
    yield from in_worlds(worlds.WORLDS, 100, 200, 100, has_bars=False)


def untuned_worlds():
    yield from in_worlds(worlds.UNTUNED, 100, 5000, 100, has_bars=False)


def linked_sequence():
    """msprime's own mutations on 10 Mb with recombination, read from a VCF."""
    results = [], []
    with tempfile.TemporaryDirectory() as folder:
        for seed in seeds(100):
            ts = simulate.trees(50, 1e7, seed, 1e-7, msprime.HKY(4), worlds.african())
            for found, share in zip(results, SHARES, strict=True):
                mutated = simulate.plant(ts, share, seed)
                with open(path := f"{folder}/calls.vcf", "w") as file:
                    file.write(simulate.with_ancestors(mutated))
                sites = tri.triallelic_sites(mutated)
                is_planted = ~np.isin(sites.position, ts.sites_position)
                found.append(tested(path, seed, sites.counts[:, 0], is_planted))
    label = f"10 Mb of linked sequence, about {round(sites.num_sites, -2):,} sites"
    yield from rows(label, *results, has_bars=False)
