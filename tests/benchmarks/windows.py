"""Branch-mode spectra with a window for each tree."""

import functools

import tskit_triallelic as tri

from .. import simulate
from .measure import at_most, seconds


def tree_windows():
    options = {"mode": "branch", "windows": "trees"}
    per_tree = []
    for length in (1e6, 1e7):
        ts = simulate.trees(10, length, 1)
        ours, peer = seconds(
            functools.partial(tri.triallelic_spectrum, ts, **options),
            functools.partial(ts.allele_frequency_spectrum, polarised=True, **options),
            repeats=3,
        )
        per_tree.append(ours / ts.num_trees)
        label = f"A window for each of {ts.num_trees:,} trees, n = 20, against tskit's"
        yield at_most(label, ours, peer, 5)
    short, long = per_tree
    yield at_most("Its time for a tree, on ten times the sequence", long, short, 1.3)
