"""What all plots share."""

from typing import Any

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#999999"


def axes(ax: Any, width: float = 5) -> Any:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(width, 4), layout="constrained")[1]


def plain(text: object) -> str:
    """Keep a user's dollar signs from being typeset as mathematics."""
    return str(text).replace("$", r"\$")
