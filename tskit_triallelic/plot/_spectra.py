"""Spectra as heat maps."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._core.cells import Array, Grid, blocks_of_cells
from .._core.data.dataset import Dataset, sites_of
from .._core.data.sites import Sites
from ._axes import axes, panels_of, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Normalize

_MOST_CELLS_ACROSS = 30  # larger samples go in bins that widen, on logarithmic axes
_SPARSE_TICKS_FROM = 1000  # genomes; ticks at 3, 30, 300 would crowd a longer axis
_THREE_PANEL_WIDTH = 14  # inches
_MOST_COLOUR_RANGE = 1e4  # so that nearly empty bins do not use up the colours
_COLOUR_MARGIN = 1.01  # keeps the scale's ends apart when all bins are equal
# The ends of the residuals' scale, in standard deviations. Noise stays pale, and one
# wild bin does not wash out the rest.
_RESIDUAL_LIMITS = (3, 10)
_LEAST_EXPECTED = 1e-12  # sites; keeps the residual finite where the model has none


def spectrum(
    array: Dataset | Sites | Array, *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a spectrum, or the spectrum of :class:`Sites`.

    Above 30 genomes the axes are logarithmic and each bin shows the mean of its cells.
    The populations of a joint spectrum are pooled.

    :param array: A Dataset, Sites, or a dense or sparse spectrum. Its shape is
        ``(n + 1, n + 1)`` for one population of n genomes.
    :param label: What the values are, for the colour bar.
    :param ax: The axes to draw on. By default, those of a new figure.
    :return: The axes.
    """
    from matplotlib.colors import LogNorm

    if not label:
        label = "sites" if isinstance(array, Dataset | Sites) else "value"
    label = plain(label)
    array, grid = _as_spectrum(array)
    edges = _edges(grid.n, bins_per_doubling=3)
    means = _binned(array, grid, edges) / _cells_in_bins(grid.n, edges)
    if grid.n > _MOST_CELLS_ACROSS:
        label += " per cell"
    norm = LogNorm() if (means > 0).any() else None
    return _heat_map(
        axes(ax), np.ma.masked_where(~(means > 0), means), edges, grid, label, norm=norm
    )


def data_and_model(
    observed: Dataset | Sites | Array,
    expected: Array,
    *,
    ax: Axes | Sequence[Axes] | np.ndarray | None = None,
) -> Sequence[Axes] | np.ndarray:
    """Draw data beside a model, and the residuals in standard deviations.

    :param observed: A Dataset, Sites, or a spectrum of counts.
    :param expected: A spectrum of the same shape. It is scaled to the data's total.
    :param ax: Three axes, or one to divide in three.
    :return: The three axes.
    """
    from matplotlib.colors import LogNorm, Normalize

    expected, grid = _as_spectrum(expected)
    observed, _ = _as_spectrum(observed, grid.sample_sizes)
    if observed.shape != expected.shape:
        raise ValueError(
            f"The data have shape {observed.shape} and the model {expected.shape}. "
            "Project one of them to the other's sample size."
        )
    edges = _edges(grid.n, bins_per_doubling=1)
    data = _binned(observed, grid, edges)
    model = _binned(expected, grid, edges)
    if not (data.any() and model.any()):
        raise ValueError(
            "The data or the model is all zeros, so there is nothing to compare."
        )
    model *= data.sum() / model.sum()
    # A site off the diagonal is shared between two bins, which halves their variance.
    shares = 2 - np.eye(len(data)) if np.allclose(data, data.T) else 1
    residuals = _deviance_residuals(data * shares, model * shares)
    panels = panels_of(ax, rows=1, columns=3, width=_THREE_PANEL_WIDTH)
    highest = max(data.max(), model.max())
    lowest = max(model[model > 0].min(), highest / _MOST_COLOUR_RANGE)
    norm = LogNorm(lowest / _COLOUR_MARGIN, highest)
    for panel, values, title in zip(
        panels, (data, model), ("Data", "Model"), strict=False
    ):
        _heat_map(panel, np.ma.masked_equal(values, 0), edges, grid, "sites", norm=norm)
        panel.set_title(title)
    shown = np.ma.masked_where(data + model == 0, residuals)
    limit = float(np.clip(np.abs(shown).max(), *_RESIDUAL_LIMITS))
    centred = Normalize(-limit, limit)
    _heat_map(
        panels[2], shown, edges, grid, "standard deviations", norm=centred, cmap="RdBu_r"
    )
    panels[2].set_title("Data less model")
    return panels


def _deviance_residuals(data: np.ndarray, model: np.ndarray) -> np.ndarray:
    """sign(d - m) sqrt(2 (d ln(d / m) - d + m)), for Poisson counts d of mean m."""
    from scipy.special import kl_div

    deviance = 2 * kl_div(data, np.maximum(model, _LEAST_EXPECTED))
    return np.sign(data - model) * np.sqrt(np.maximum(deviance, 0))


def _as_spectrum(
    array: Dataset | Sites | Array, sample_sizes: Sequence[int] | None = None
) -> tuple[Array, Grid]:
    if isinstance(array, Dataset | Sites):
        array = sites_of(array)
        if sample_sizes is None and array.num_sites:
            sample_sizes = array.counts.sum(axis=2).min(axis=0)
        array = array.spectrum(sample_sizes, sparse=True)
    array = array.tocoo() if hasattr(array, "tocoo") else np.asarray(array, dtype=float)
    half = array.shape[: array.ndim // 2]
    if array.shape != half * 2 or sum(half) - len(half) < 3:
        raise ValueError(
            f"An array of shape {array.shape} is not a triallelic spectrum. If it has "
            "windows, choose one."
        )
    return array, Grid([length - 1 for length in half])


def _edges(n: int, bins_per_doubling: int) -> np.ndarray:
    """The first count of each bin, and one past the last."""
    if n <= _MOST_CELLS_ACROSS:
        return np.arange(1, n)
    num_bins = math.ceil(bins_per_doubling * math.log2(n))
    return np.unique(np.geomspace(1, n - 1, num_bins + 1).round()).astype(int)


def _binned(array: Array, grid: Grid, edges: np.ndarray) -> np.ndarray:
    totals = np.zeros((len(edges) + 1, len(edges) + 1))
    for cells, values in blocks_of_cells(array):
        bins = [
            edges.searchsorted(grid.pooled(k), "right")
            for k in grid.allele_keys(cells)[1:]
        ]
        np.add.at(totals, tuple(bins), values)
    return totals[1:-1, 1:-1]


def _cells_in_bins(n: int, edges: np.ndarray) -> np.ndarray:
    room = n - np.arange(1, n - 1)[:, None]
    by_row = np.diff(np.minimum(edges, room), axis=1)
    return np.maximum(np.add.reduceat(by_row, edges[:-1] - 1), 1)


def _heat_map(
    ax: Axes,
    values: np.ndarray,
    edges: np.ndarray,
    grid: Grid,
    label: str,
    *,
    norm: Normalize | None,
    cmap: str | None = None,
) -> Axes:
    from matplotlib import ticker

    mesh = ax.pcolormesh(edges - 0.5, edges - 0.5, values.T, norm=norm, cmap=cmap)
    if grid.n > _MOST_CELLS_ACROSS:
        ax.set(xscale="log", yscale="log")
    for axis in (ax.xaxis, ax.yaxis):
        if grid.n > _MOST_CELLS_ACROSS:
            axis.set_major_locator(
                ticker.LogLocator(subs=(1, 3) if grid.n < _SPARSE_TICKS_FROM else (1,))
            )
            axis.set_minor_locator(ticker.NullLocator())
        else:
            axis.set_major_locator(ticker.MaxNLocator(6, integer=True, min_n_ticks=1))
        axis.set_major_formatter("{x:,.0f}")
    pooled = ", populations pooled" if grid.is_joint else ""
    ax.set(xlabel=f"Copies of b (n = {grid.n:,}{pooled})", ylabel="Copies of c")
    ax.figure.colorbar(mesh, ax=ax, label=label)
    return ax
