"""Exact joint spectra. Sample sizes count genomes."""

import demes
import numpy as np

import tskit_triallelic as tri

from ..simulate import SPLIT
from ..structured_models import genomes, largest_error
from .measure import SETUP, at_most, in_new_process, seconds, within

_SETUP = (
    f"{SETUP}from tests.structured_models import genomes\n"
    "tri.expected_branch_sums(SPLIT, genomes(A=2, B=2))"
)


def solve(model, sizes, time_limit, memory_limit):
    work = f"tri.expected_branch_sums({model}, genomes(**{sizes}), method='exact')"
    time, peak, _ = in_new_process(_SETUP, work)
    yield within(f"{model}, {tuple(sizes.values())}", time, time_limit)
    yield "Its memory", f"{peak:,.0f} MB", f"{memory_limit:,} MB", peak <= memory_limit


def structured():
    graph, samples = demes.load(SPLIT), genomes(A=10, B=10)
    times = seconds(
        lambda: tri.expected_branch_sums(graph, samples, method="exact"),
        lambda: tri.expected_branch_sums(graph, samples, method="simulation"),
        repeats=1,
    )
    yield at_most("Two demes, (10, 10), against 20,000 trees", *times, 0.1)
    yield from solve("SPLIT", {"A": 20, "B": 20}, 4, 400)
    yield from solve("OUT_OF_AFRICA", {"YRI": 8, "CEU": 8, "CHB": 8}, 15, 600)
    yield from diallelic(graph)


def diallelic(graph):
    import moments

    def ours(tolerance=0.01):
        samples = genomes(A=20, B=20)
        return tri.expected_diallelic_spectrum(graph, samples, tolerance=tolerance)

    def theirs():
        spectrum = moments.Demes.SFS(graph, ["A", "B"], [20, 20])
        return np.asarray(spectrum.filled(0) / spectrum.sum())

    errors = [largest_error(solver(), ours(1e-6)) for solver in (ours, theirs)]
    yield at_most("Diallelic, (20, 20), against moments", *seconds(ours, theirs), 1)
    yield "Their errors", "{:.1g} and {:.1g}".format(*errors), "", errors[0] <= errors[1]


def structured_large():
    yield from solve("SPLIT", {"A": 40, "B": 40}, 120, 4000)
