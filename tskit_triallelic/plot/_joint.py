"""Heat maps of joint spectra: a column for each view, and a row for each spectrum."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._core.cells import Array, Grid
from . import _scales
from ._axes import Panels, panels_of, plain
from ._views import View, views_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Normalize

MAX_POPULATIONS = 5  # ten pairs, and up to 60 panels
_COLUMNS = 3  # further views go below
_WIDTH = 14  # inches
_MOST_UNBINNED = 30  # genomes
_MOST_UNBINNED_FOR_RESIDUALS = 10  # more cells would each hold too few sites
_MOST_TICKS = 11
_LIGHTNESS = 0.3, 0.59, 0.11  # of red, green and blue
_MIDDLE_LIGHTNESS = 0.5  # a number on a darker colour is white


def spectra(
    arrays: Mapping[str, Array], grid: Grid, names: Sequence[str], label: str, ax: Panels
) -> list[Axes]:
    views = views_of(grid, names, _MOST_UNBINNED)
    panels = _panels(ax, len(arrays), len(views))
    for view, column in zip(views, panels.T, strict=True):
        tables = [view.table(array, grid).sites for array in arrays.values()]
        _on_one_scale(column, view, dict(zip(arrays, tables, strict=True)), label)
    return list(panels.ravel())


def comparison(
    observed: Array, expected: Array, grid: Grid, names: Sequence[str], ax: Panels
) -> list[Axes]:
    views = views_of(grid, names, _MOST_UNBINNED_FOR_RESIDUALS)
    compared = [_compared(view, observed, expected, grid) for view in views]
    *titles, residual_title = _scales.COMPARISON_TITLES
    panels = _panels(ax, len(_scales.COMPARISON_TITLES), len(views))
    for view, column, (*tables, residuals) in zip(
        views, panels.T, compared, strict=True
    ):
        _on_one_scale(column[:-1], view, dict(zip(titles, tables, strict=True)), "sites")
        _heat_map(
            column[-1],
            view,
            residuals,
            residual_title,
            "standard deviations",
            norm=_scales.residual_scale(residuals),
            cmap=_scales.RESIDUAL_COLOURS,
        )
    return list(panels.ravel())


def _compared(
    view: View, observed: Array, expected: Array, grid: Grid
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The tables of the data, of the model and of the residuals."""
    data = view.table(observed, grid).sites
    mean, variance = view.table(expected, grid)
    model = mean * _scales.factor_to_data(data, mean)
    # Halves of sites vary less than whole ones. In these units a bin is as Poisson.
    units = np.divide(mean, variance, out=np.ones_like(mean), where=variance > 0)
    return data, model, _scales.deviance_residuals(data * units, model * units)


def _panels(ax: Panels, num_spectra: int, num_views: int) -> np.ndarray:
    """Axes by spectrum and view. Each block of rows holds the next few views."""
    if np.iterable(ax):
        given = np.array(ax, object)
        if given.size != num_spectra * num_views:
            raise ValueError(
                f"ax holds {given.size} axes, but this picture has "
                f"{num_spectra * num_views} panels. Give that many, or one to divide."
            )
        return given.reshape(num_spectra, num_views)
    num_blocks = -(-num_views // _COLUMNS)
    slots = panels_of(ax, rows=num_blocks * num_spectra, columns=_COLUMNS, width=_WIDTH)
    panels = np.hstack(np.split(np.reshape(np.array(slots), (-1, _COLUMNS)), num_blocks))
    for spare in panels[:, num_views:].ravel():
        spare.remove()
    return panels[:, :num_views]


def _on_one_scale(
    panels: np.ndarray, view: View, tables: Mapping[str, np.ndarray], label: str
) -> None:
    from matplotlib.colors import Normalize

    values = list(tables.values())
    norm = (
        _scales.shared_scale(values)
        if view.is_of_copies
        else Normalize(0, np.max(values) or 1)
    )
    for panel, (title, table) in zip(panels, tables.items(), strict=True):
        shown = np.ma.masked_where(~(table > 0), table)
        _heat_map(panel, view, shown, title, label, norm=norm)


def _heat_map(
    ax: Axes,
    view: View,
    values: np.ndarray,
    title: str,
    label: str,
    *,
    norm: Normalize | None,
    cmap: str | None = None,
) -> None:
    edges = [np.arange(length + 1) - 0.5 for length in values.shape]
    mesh = ax.pcolormesh(*edges, values.T, norm=norm, cmap=cmap)
    ax.figure.colorbar(mesh, ax=ax, label=label)
    heading = f"{title}: {view.title}" if title else view.title.capitalize()
    ax.set_title(plain(heading), fontsize="medium")
    for axis, (name, classes) in ((ax.xaxis, view.x), (ax.yaxis, view.y)):
        step = -(-len(classes) // _MOST_TICKS)
        axis.set_ticks(range(0, len(classes), step), map(plain, classes[::step]))
        axis.set_label_text(plain(name))
    if not view.is_of_copies:
        _write_values(ax, values, mesh.to_rgba(values))
    elif "–" in "".join(view.x.classes):
        ax.tick_params(axis="x", labelrotation=90)


def _write_values(ax: Axes, values: np.ndarray, colours: np.ndarray) -> None:
    for (x, y), value in np.ma.ndenumerate(values):
        is_dark = colours[x, y, :3] @ _LIGHTNESS < _MIDDLE_LIGHTNESS
        ax.text(
            x,
            y,
            f"{value:,.0f}" if 10 <= abs(value) < 1e6 else f"{value:.2g}",
            color="white" if is_dark else "black",
            ha="center",
            va="center",
            fontsize="small",
        )
