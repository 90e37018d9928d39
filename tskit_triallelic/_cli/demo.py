"""The ``demo`` command: from simulated genomes to a verdict and a picture."""

import warnings

import demes
import msprime
import numpy as np
import tskit

from .._core.options import RunOptions
from .._inference.counts.result import LikelihoodRatioResult
from .._inference.counts.test import likelihood_ratio_test
from .._readers.dataset import read_dataset
from .._sources.trees.simultaneous import sim_simultaneous_mutations
from .._support import checks
from . import output
from .flags import Flags

_INDIVIDUALS, _LENGTH, _BLOCK = 40, 10_000_000, 200_000
_ANCESTRAL_SIZE, _MODERN_SIZE, _ONSET = 8_000, 200_000, 1_500
_MUTATION_RATE, _SIMULTANEOUS_RATE = 8e-8, 2.5e-7


def demo(flags: Flags) -> None:
    seed = flags.take(RunOptions).get("random_seed", 1)
    checks.seed_sequence(seed)
    output.note("Simulating and testing.")
    growth = growth_model()
    independent = _simulate(growth, seed)
    ts = sim_simultaneous_mutations(independent, _SIMULTANEOUS_RATE, random_seed=seed)
    data, without = read_dataset(ts), read_dataset(independent)
    assert data.sites.position is not None
    is_planted = ~np.isin(data.sites.position, independent.sites_position)
    with warnings.catch_warnings(action="ignore"):  # the verdicts say what matters
        result = likelihood_ratio_test(data, random_seed=seed)
        fitted, true, constant = (
            likelihood_ratio_test(without, null, block_size=_BLOCK, random_seed=seed)
            for null in (None, growth, _ANCESTRAL_SIZE)
        )
    text = [
        f"A population grew from {_ANCESTRAL_SIZE:,} to {_MODERN_SIZE:,}, {_ONSET:,} "
        "generations ago.",
        f"In {_LENGTH // 10**6} Mb of {2 * _INDIVIDUALS} genomes, "
        f"{data.sites.num_sites} sites have three alleles, and {is_planted.mean():.1%} "
        "of those\ngained both new ones at once. The test is told none of this.",
        "",
        str(result),
        "",
        "The same genomes without those sites, against three nulls:",
        f"  {'Null':<20}{'share':>7}{'p-value':>10}  Verdict",
        _row("their neighbours", fitted),
        _row("the true growth", true),
        _row("a constant size", constant),
        "",
        "On your own data:",
        "  tskit-triallelic test calls.vcf.gz --plot evidence.png",
    ]
    results = {
        "planted": result,
        "fitted_null": fitted,
        "true_null": true,
        "constant_null": constant,
    }
    values = {name: found.asdict() for name, found in results.items()}
    output.show(flags.destinations, "\n".join(text), values)
    output.draw(
        flags.destinations,
        lambda plot, ax: plot.evidence(result, ax=ax),
        width=11,
        height=8,
    )


def growth_model() -> demes.Graph:
    builder = demes.Builder()
    epochs = [
        {"start_size": _ANCESTRAL_SIZE, "end_time": _ONSET},
        {"start_size": _MODERN_SIZE},
    ]
    builder.add_deme("pop", epochs=epochs)
    return builder.resolve()


def _simulate(graph: demes.Graph, seed: int | None) -> tskit.TreeSequence:
    ts = msprime.sim_ancestry(
        _INDIVIDUALS,
        demography=msprime.Demography.from_demes(graph),
        sequence_length=_LENGTH,
        recombination_rate=1e-8,
        random_seed=seed,
    )
    return msprime.sim_mutations(ts, rate=_MUTATION_RATE, random_seed=seed)


def _row(name: str, result: LikelihoodRatioResult) -> str:
    share = result.simultaneous_fraction
    return f"  {name:<20}{share:>7.3f}{result.pvalue:>10.3f}  {result.verdict}"
