"""The exact solver and projection, against work that scales with the machine."""

import demes
import numpy as np

import tskit_triallelic as tri

from ..simulate import GROWTH
from .measure import SETUP, at_most, in_new_process, seconds


def solver_ratios():
    graph = demes.load(GROWTH)
    sums = tri.expected_branch_sums(graph, 1000)
    times = seconds(
        lambda: sums.project(100),
        lambda: tri.expected_branch_sums(graph, 1000),
        repeats=2,
    )
    yield at_most("Projecting n = 2,000 to 100, against solving at 2,000", *times, 1)
    matrix = np.random.default_rng(1).random((5009, 5009))
    times = seconds(
        lambda: tri.expected_spectrum(graph, 2504), lambda: matrix @ matrix, repeats=1
    )
    yield at_most("Spectrum at n = 5,008, against one matrix product", *times, 1.5)
    peak = in_new_process(SETUP, "tri.expected_spectrum(GROWTH, 2504)")[1]
    yield "Peak memory at n = 5,008", f"{peak:,.0f} MB", "1,000 MB", peak < 1000
