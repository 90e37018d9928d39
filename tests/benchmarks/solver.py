"""The exact solver and projection, against work that scales with the machine."""

import functools

import demes
import numpy as np

import tskit_triallelic as tri

from ..simulate import GROWTH
from .measure import SETUP, at_most, faster, in_new_process, seconds, within


def solver():
    graph = demes.load(GROWTH)
    yield from _against_moments(graph)
    yield from _at_human_scale(graph)
    sums = tri.expected_branch_sums(graph, 1000)
    times = seconds(
        lambda: sums.project(100),
        lambda: tri.expected_branch_sums(graph, 1000),
        repeats=2,
    )
    yield at_most("Projecting n = 2,000 to 100, against solving at 2,000", *times, 1)


def _against_moments(graph):
    from moments.Triallele import TriSpectrum

    def peer(n):
        x = np.append(1, 1 / np.arange(1, n + 1))
        TriSpectrum(np.outer(x, x)).integrate(1 / 0.16, 0.00885 / 0.16)

    for n, target in ((20, 5), (200, 600)):
        ours = seconds(
            functools.partial(tri.expected_spectrum, graph, n // 2), repeats=20
        )
        theirs = seconds(functools.partial(peer, n), repeats=2)
        label = f"Two-epoch spectrum, n = {n}, against `moments.Triallele`"
        yield faster(label, ours, theirs, target)


def _at_human_scale(graph):
    matrix = np.random.default_rng(1).random((5009, 5009))
    small, large, product = seconds(
        lambda: tri.expected_spectrum(graph, 250),
        lambda: tri.expected_spectrum(graph, 2504),
        lambda: matrix @ matrix,
        repeats=3,
    )
    yield at_most("Spectrum at n = 5,008, against n = 500", large, small, 150)
    yield at_most("The same, against one matrix product", large, product, 1.5)
    yield within("The same", large, 10)
    peak = in_new_process(SETUP, "tri.expected_spectrum(GROWTH, 2504)")[1]
    yield "Its peak memory", f"{peak:,.0f} MB", "1,000 MB", peak < 1000
