"""Triallelic sites beside their neighbours, and beside simultaneous mutation."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._core.count_classes import CountClasses
from .._core.data.sites import Sites
from .._inference.counts.result import LikelihoodRatioResult
from ._axes import BLUE, GREY, ORANGE, legend_above

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CLASSES = CountClasses(exact=4, growth=2)
_BAR_WIDTH = 0.28


def beside_neighbours(ax: Axes, result: LikelihoodRatioResult) -> None:
    """The share of each in classes of the two smaller counts, added together."""
    assert result._sites is not None and result._pairs is not None
    n = int(result._sites.counts.sum(axis=(1, 2)).max())
    size = int(_CLASSES.of(n)) + 1
    sites = np.bincount(_classes_of(result._sites), minlength=size)
    pairs = np.bincount(_classes_of(result._pairs.sites), result._pairs.weight, size)
    simultaneous = _theorem_2(n, result.min_count, size)
    shown = np.flatnonzero(sites + simultaneous)
    places = np.arange(len(shown))
    for offset, values, colour, label in (
        (-1, pairs, BLUE, "neighbours"),
        (0, sites, "black", "triallelic sites"),
        (1, simultaneous, ORANGE, "simultaneous (Theorem 2)"),
    ):
        shares = values[shown] / values.sum()
        errors = (
            200 * np.sqrt(shares * (1 - shares) / values.sum()) if not offset else None
        )
        ax.bar(
            places + offset * _BAR_WIDTH,
            100 * shares,
            _BAR_WIDTH,
            yerr=errors,
            color=colour,
            ecolor=GREY,
            label=label,
        )
    firsts = _CLASSES.firsts(size + 1)
    spans = [dict.fromkeys((firsts[i], firsts[i + 1] - 1)) for i in shown]
    labels = ["–".join(map(str, span)) for span in spans]
    ax.set_xticks(places, labels, fontsize="small", rotation=45 * (len(shown) > 8))
    ax.set(
        title="Which do the triallelic sites look like?",
        xlabel="Copies of the two rarer alleles together",
        ylabel="Percent",
    )
    legend_above(ax)


def _classes_of(sites: Sites) -> np.ndarray:
    counts = sites.counts.sum(axis=1)
    return _CLASSES.of(counts.sum(axis=1) - counts.max(axis=1))


def _theorem_2(n: int, min_count: int, size: int) -> np.ndarray:
    """In one population, a cell with k new copies has weight 1 / ((k - 1) k (k + 1))."""
    weights = np.zeros(size)
    for k in range(2 * min_count, n):
        b = np.arange(min_count, k - min_count + 1)
        commonest = np.maximum(np.maximum(b, k - b), n - k)
        cells = np.bincount(_CLASSES.of(n - commonest), minlength=size)
        weights += cells / ((k - 1) * k * (k + 1))
    return weights
