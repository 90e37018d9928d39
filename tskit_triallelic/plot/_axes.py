"""What all plots share."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From the Okabe-Ito palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
ORANGE = "#D55E00"
GREY = "#999999"
_HEIGHT = 4  # inches


def axes(ax: Axes | None, width: float = 5) -> Axes:
    """Choose where to draw.

    :param ax: The user's axes, if any.
    :param width: The width of a new figure, in inches.
    :return: ``ax``, or the axes of a new figure.
    """
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(width, _HEIGHT), layout="constrained")[1]


def plain(text: object) -> str:
    """Keep a user's dollar signs from being typeset as mathematics.

    :param text: A label.
    :return: Text that matplotlib shows as it was given.
    """
    return str(text).replace("$", r"\$")
