"""What all plots share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._inference.controls.findings import ControlFindings

# From the Okabe-Ito palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
ORANGE = "#D55E00"
GREY = "#999999"
_HEIGHT = 4  # inches

#: Where to draw several panels: an axes for each, one to divide, or a new figure.
Panels: TypeAlias = "Axes | Sequence[Axes] | np.ndarray | None"


def axes(ax: Axes | None, width: float = 5, rows: int = 1) -> Axes:
    """Choose where to draw.

    :param ax: The user's axes, if any.
    :param width: The width of a new figure, in inches.
    :param rows: The rows of panels that it must hold.
    :return: ``ax``, or the axes of a new figure.
    """
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(width, rows * _HEIGHT), layout="constrained")[1]


def panels_of(
    ax: Panels,
    *,
    rows: int,
    columns: int,
    width: float,
) -> list[Axes]:
    """The axes given, or else a grid that takes the place of one."""
    count = rows * columns
    if np.iterable(ax):
        return list(np.ravel(np.array(ax, object)))
    whole = axes(cast("Axes | None", ax), width, rows)
    place = whole.get_subplotspec()
    if place is None:
        raise ValueError(
            f"ax is not a subplot, so it cannot be divided. Give {count} axes."
        )
    slots = place.subgridspec(rows, columns)
    figure = whole.figure
    whole.remove()
    return [figure.add_subplot(slots[index]) for index in range(count)]


def legend_above(ax: Axes, columns: int = 3) -> None:
    """Between the title and the axes, where it can cover no data."""
    legend = ax.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=columns,
        fontsize="small",
        frameon=False,
        columnspacing=1,
        borderaxespad=0,
    )
    num_rows = -(-len(legend.get_texts()) // columns)
    ax.set_title(ax.get_title(), pad=8 + 13 * num_rows)


def verdict_title(result: ControlFindings) -> str:
    if result.verdict == "withheld":
        return "Verdict: withheld (the report says why)"
    low, high = result.confidence_interval
    share = f"{result.simultaneous_fraction:.3f} ({low:.3f} to {high:.3f})"
    return f"Verdict: {result.verdict}, λ = {share}"


def plain(text: object) -> str:
    """Keep a user's dollar signs from being typeset as mathematics.

    :param text: A label.
    :return: Text that matplotlib shows as it was given.
    """
    return str(text).replace("$", r"\$")
