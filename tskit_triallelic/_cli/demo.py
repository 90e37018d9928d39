"""The ``demo`` command: the paper's main lesson, on simulated data."""

import warnings

import demes
import msprime

from .._core.options import RunOptions
from .._inference.counts.test import likelihood_ratio_test
from .._readers.trees import triallelic_sites
from .._support import checks
from . import output
from .flags import Flags

_INDIVIDUALS, _LENGTH, _BLOCK = 40, 10_000_000, 200_000
_ANCESTRAL_SIZE, _MODERN_SIZE, _ONSET = 8_000, 200_000, 1_500


def demo(flags: Flags) -> None:
    seed = flags.take(RunOptions).get("random_seed", 1)
    checks.seed_sequence(seed)
    output.note(
        "Simulating and testing. The first run also compiles, for about 15 seconds."
    )
    builder = demes.Builder()
    epochs = [
        {"start_size": _ANCESTRAL_SIZE, "end_time": _ONSET},
        {"start_size": _MODERN_SIZE},
    ]
    builder.add_deme("pop", epochs=epochs)
    growth = builder.resolve()
    ts = msprime.sim_ancestry(
        _INDIVIDUALS,
        demography=msprime.Demography.from_demes(growth),
        sequence_length=_LENGTH,
        recombination_rate=1e-8,
        random_seed=seed,
    )
    sites = triallelic_sites(msprime.sim_mutations(ts, rate=5e-8, random_seed=seed))
    with warnings.catch_warnings(action="ignore"):  # the table says whose they are
        true, false = (
            likelihood_ratio_test(sites, null, block_size=_BLOCK, random_seed=seed)
            for null in (growth, _ANCESTRAL_SIZE)
        )
    text = [
        f"A population grew from {_ANCESTRAL_SIZE:,} to {_MODERN_SIZE:,}, {_ONSET:,} "
        "generations ago.",
        f"In {_LENGTH // 10**6} Mb of {2 * _INDIVIDUALS} genomes, {sites.num_sites} "
        "sites have three alleles.",
        "Every mutation was independent, so the true share of simultaneous sites is 0.",
        "",
        f"{'Null':<22}{'share':>7}{'p-value':>10}  Verdict",
    ]
    for name, result, rejected in (
        ("the true growth", true, "rejected by chance, as 1 seed in 20 is"),
        ("a constant size", false, "rejected, falsely"),
    ):
        verdict = rejected if result.pvalue <= 0.05 else "holds"
        verdict += " (with a warning of poor fit)" * bool(result.warnings)
        text.append(
            f"{name:<22}{result.simultaneous_fraction:>7.3f}{result.pvalue:>10.3f}  "
            f"{verdict}"
        )
    text += [
        "",
        "Growth makes rare alleles common, and so does simultaneous mutation.",
        "On your own data, fit the null first:",
        "  tskit-triallelic test DATA --demography MODEL.yaml --fit",
    ]
    values = {"true_null": true.asdict(), "constant_null": false.asdict()}
    output.show(flags.destinations, "\n".join(text), values)
    output.draw(
        flags.destinations,
        lambda plot, ax: plot.spectrum(sites, ax=ax).set_title("Simulated sites"),
        lambda plot, ax: plot.likelihood(true, ax=ax).set_title("Null: the true growth"),
        lambda plot, ax: plot.likelihood(false, ax=ax).set_title(
            "Null: a constant size"
        ),
        width=4.4,
    )
