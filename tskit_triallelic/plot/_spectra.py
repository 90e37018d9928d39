"""Spectra as heat maps."""

import math
from typing import Any

import numpy as np

from .._core.cells import Array, Grid, blocks_of_cells
from .._core.sites import Sites
from ._axes import axes, plain

_MOST_CELLS_ACROSS = 30  # larger samples go in bins that widen, on logarithmic axes


def spectrum(array: Any, *, label: str | None = None, ax: Any = None) -> Any:
    """Draw a spectrum, or the spectrum of :class:`Sites`.

    Above 30 genomes the axes are logarithmic and each bin shows the mean of its cells.
    The populations of a joint spectrum are pooled.

    :param label: What the values are, for the colour bar.
    """
    from matplotlib.colors import LogNorm

    label = plain(label or ("sites" if isinstance(array, Sites) else "value"))
    array, grid = _as_spectrum(array)
    edges = _edges(grid.n, bins_per_doubling=3)
    means = _binned(array, grid, edges) / _cells_in_bins(grid.n, edges)
    label += " per cell" if grid.n > _MOST_CELLS_ACROSS else ""
    norm = LogNorm() if (means > 0).any() else None
    return _heat_map(
        axes(ax), np.ma.masked_where(~(means > 0), means), edges, grid, label, norm=norm
    )


def data_and_model(observed: Any, expected: Any, *, ax: Any = None) -> Any:
    """Draw data beside a model, and the residuals in standard deviations.

    :param observed: :class:`Sites`, or a spectrum of counts.
    :param expected: A spectrum of the same shape. It is scaled to the data's total.
    :param ax: Three axes, or one to divide in three.
    :return: The three axes.
    """
    from matplotlib.colors import LogNorm

    expected, grid = _as_spectrum(expected)
    observed, _ = _as_spectrum(observed, grid.sample_sizes)
    if observed.shape != expected.shape:
        raise ValueError(
            f"The data have shape {observed.shape} and the model {expected.shape}. "
            "Project one of them to the other's sample size."
        )
    edges = _edges(grid.n, bins_per_doubling=1)
    data, model = _binned(observed, grid, edges), _binned(expected, grid, edges)
    if not (data.any() and model.any()):
        raise ValueError(
            "The data or the model is all zeros, so there is nothing to compare."
        )
    model *= data.sum() / model.sum()
    # A site off the diagonal is shared between two bins, which halves their variance.
    shares = 2 - np.eye(len(data)) if np.allclose(data, data.T) else 1
    residuals = _deviance_residuals(data * shares, model * shares)
    panels = ax
    if not np.iterable(ax):
        whole = axes(ax, width=14)
        slots, figure = whole.get_subplotspec().subgridspec(1, 3), whole.figure
        whole.remove()
        panels = [figure.add_subplot(slot) for slot in slots]
    highest = max(data.max(), model.max())
    norm = LogNorm(max(model[model > 0].min(), highest / 1e4) / 1.01, highest)
    for panel, values, title in zip(
        panels, (data, model), ("Data", "Model"), strict=False
    ):
        _heat_map(panel, np.ma.masked_equal(values, 0), edges, grid, "sites", norm=norm)
        panel.set_title(title)
    shown = np.ma.masked_where(data + model == 0, residuals)
    limit = float(np.clip(np.abs(shown).max(), 3, 10))
    colours = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
    _heat_map(panels[2], shown, edges, grid, "standard deviations", **colours)
    panels[2].set_title("Data less model")
    return panels


def _deviance_residuals(data: np.ndarray, model: np.ndarray) -> np.ndarray:
    from scipy.special import kl_div

    deviance = 2 * kl_div(data, np.maximum(model, 1e-12))
    return np.sign(data - model) * np.sqrt(np.maximum(deviance, 0))


def _as_spectrum(array: Any, sample_sizes: Any = None) -> tuple[Array, Grid]:
    if isinstance(array, Sites):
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
    ax: Any,
    values: np.ndarray,
    edges: np.ndarray,
    grid: Grid,
    label: str,
    **colours: Any,
) -> Any:
    from matplotlib import ticker

    mesh = ax.pcolormesh(edges - 0.5, edges - 0.5, values.T, **colours)
    if grid.n > _MOST_CELLS_ACROSS:
        ax.set(xscale="log", yscale="log")
    for axis in (ax.xaxis, ax.yaxis):
        if grid.n > _MOST_CELLS_ACROSS:
            axis.set_major_locator(
                ticker.LogLocator(subs=(1, 3) if grid.n < 1000 else (1,))
            )
            axis.set_minor_locator(ticker.NullLocator())
        else:
            axis.set_major_locator(ticker.MaxNLocator(6, integer=True, min_n_ticks=1))
        axis.set_major_formatter("{x:,.0f}")
    pooled = ", populations pooled" * grid.is_joint
    ax.set(xlabel=f"Copies of b (n = {grid.n:,}{pooled})", ylabel="Copies of c")
    ax.figure.colorbar(mesh, ax=ax, label=label)
    return ax
