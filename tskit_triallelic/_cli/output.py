"""Where results go: standard output, a file or a picture."""

import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from .._core.cells import Array, blocks_of_cells, merge, to_cells
from .._support import files
from .arguments import Arguments

_PLOT_FORMATS = ("png", "pdf", "svg")


def check_destinations(arguments: Arguments) -> None:
    for name in arguments.pick("output plot save_null").values():
        files.check_writable(name)
        if os.path.exists(name) and any(
            os.path.samefile(name, other) for other in arguments.input_files
        ):
            raise ValueError(
                f"{name} is an input, and would be overwritten. Choose another."
            )
    if "plot" in arguments and _plot_format(arguments["plot"]) not in _PLOT_FORMATS:
        raise ValueError(
            f"Cannot write the plot {arguments['plot']!r}. End its name in .png, .pdf "
            "or .svg."
        )


def _plot_format(name: str) -> str:
    return os.path.splitext(name)[1][1:].lower()


def show(arguments: Arguments, text: object, values: dict[str, Any]) -> None:
    print(json.dumps(values, indent=2, allow_nan=False) if "json" in arguments else text)


def note(message: object) -> None:
    print(message, file=sys.stderr)


def write(arguments: Arguments, pieces: Iterable[str]) -> None:
    if "output" not in arguments:
        sys.stdout.writelines(pieces)
        return
    with files.atomic_write(arguments["output"]) as file:
        file.writelines(piece.encode() for piece in pieces)


def draw(
    arguments: Arguments, *panels: Callable[[Any, Any], Any], width: float = 5
) -> None:
    """Call each panel with ``tri.plot`` and its axes, if a plot was asked for."""
    if "plot" not in arguments:
        return
    from matplotlib.figure import Figure

    from .. import plot

    figure = Figure((width * len(panels), 4), layout="constrained")
    for panel, ax in zip(
        panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True
    ):
        panel(plot, ax)
    with files.atomic_write(arguments["plot"]) as file:
        figure.savefig(file, format=_plot_format(arguments["plot"]), dpi=150)


def spectrum_text(
    spectra: dict[str, Array], populations: Any, as_json: bool
) -> Iterator[str]:
    """A row for each occupied cell, with a column for each spectrum."""
    shape = next(iter(spectra.values())).shape
    labels = (
        [f"_{name}" for name in populations or range(len(shape) // 2)]
        if len(shape) > 2
        else [""]
    )
    names = [f"count_{allele}{label}" for allele in "bc" for label in labels] + list(
        spectra
    )
    rows = _rows(list(spectra.values()))
    if as_json:
        yield f'{{"columns": {json.dumps(names)}, "rows": ['
        yield from (
            "," * (index > 0) + "\n" + json.dumps(row) for index, row in enumerate(rows)
        )
        yield "\n]}\n"
    else:
        yield "\t".join(" ".join(name.split()) for name in names) + "\n"
        yield from ("\t".join(f"{value:.12g}" for value in row) + "\n" for row in rows)


def _rows(arrays: list[Array]) -> Iterator[tuple]:
    blocks: Iterable[tuple] = blocks_of_cells(arrays[0])
    if len(arrays) > 1:
        parts = [to_cells(array) for array in arrays]
        cells, _ = merge(parts)
        blocks = [
            (
                cells,
                *(np.bincount(cells.searchsorted(c), v, len(cells)) for c, v in parts),
            )
        ]
    for cells, *columns in blocks:
        index = np.unravel_index(cells, arrays[0].shape)
        yield from zip(*(column.tolist() for column in (*index, *columns)), strict=True)
