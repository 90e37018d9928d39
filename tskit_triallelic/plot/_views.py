"""Tables that show a joint spectrum, two populations at a time.

Each holds every site once. A site whose alleles b and c could be taken in either order
is counted half in each.
"""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._core.cells import Array, Grid, blocks_of_cells
from .._core.count_classes import NARROW

#: From the copies of two alleles, by site and population, to each site's x and y.
Placing = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
#: From the same to the copies of the allele that is shown.
Choice = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Axis(NamedTuple):
    label: str
    classes: list[str]


class Table(NamedTuple):
    sites: np.ndarray
    #: Of ``sites``, if each cell of the spectrum is the mean of a Poisson count.
    variance: np.ndarray


@dataclasses.dataclass(frozen=True)
class View:
    title: str
    x: Axis
    y: Axis
    place: Placing
    #: Whether the classes are counts of copies, and not names.
    is_of_copies: bool

    def table(self, spectrum: Array, grid: Grid) -> Table:
        shape = len(self.x.classes), len(self.y.classes)
        sites, variance = np.zeros(shape), np.zeros(shape)
        for cells, values in blocks_of_cells(spectrum):
            b, c = map(grid.counts, grid.allele_keys(cells)[1:])
            one_way, other_way = self.place(b, c), self.place(c, b)
            is_whole = np.equal(one_way, other_way).all(axis=0)
            for place in (one_way, other_way):
                np.add.at(sites, place, values / 2)
                np.add.at(variance, place, values / np.where(is_whole, 2, 4))
        return Table(sites, variance)


def views_of(grid: Grid, names: Sequence[str], most_unbinned: int) -> list[View]:
    """Counts are binned if a population has more genomes than ``most_unbinned``."""
    is_binned = max(grid.sample_sizes) > most_unbinned
    populations = [
        _Population(index, name, size, is_binned)
        for index, (name, size) in enumerate(zip(names, grid.sample_sizes, strict=True))
    ]
    if len(populations) == 2:
        first, second = populations
        return [
            _copies("the rarer of b and c", _rarer, first, second),
            _copies("the commoner of b and c", _commoner, first, second),
            _sharing(first, second, has_others=False),
        ]
    pairs = list(itertools.combinations(populations, 2))
    copies = [_copies("either of b and c", _either, *pair) for pair in pairs]
    return copies + [_sharing(*pair, has_others=True) for pair in pairs]


class _Population:
    def __init__(self, index: int, name: str, size: int, is_binned: bool) -> None:
        self.index = index
        self.name = name
        self._class_of_count = np.arange(size + 1)
        if is_binned:
            self._class_of_count[1:] = 1 + NARROW.up_to(size)[1:]
        _, firsts, widths = np.unique(
            self._class_of_count, return_index=True, return_counts=True
        )
        classes = [
            f"{first}" if width == 1 else f"{first}–{first + width - 1}"
            for first, width in zip(firsts, widths, strict=True)
        ]
        self.axis = Axis(f"Copies in {name} (n = {size:,})", classes)

    def classes_of(self, copies: np.ndarray) -> np.ndarray:
        return self._class_of_count[copies[:, self.index]]


def _rarer(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.where((one.sum(axis=1) <= other.sum(axis=1))[:, None], one, other)


def _commoner(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return one + other - _rarer(one, other)


def _either(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return one


def _copies(title: str, choose: Choice, x: _Population, y: _Population) -> View:
    """One allele's copies in one population, against its copies in another."""

    def place(one: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        copies = choose(one, other)
        return x.classes_of(copies), y.classes_of(copies)

    return View(title, x.axis, y.axis, place, is_of_copies=True)


def _sharing(first: _Population, second: _Population, *, has_others: bool) -> View:
    """The populations that have one allele, against those that have the other."""
    x, y = first.name, second.name
    if has_others:
        classes = [f"{x},\nnot {y}", "both", f"{y},\nnot {x}", "neither"]
    else:
        classes = [f"{x}\nalone", "both", f"{y}\nalone"]

    def where(copies: np.ndarray) -> np.ndarray:
        in_first = copies[:, first.index] > 0
        in_second = copies[:, second.index] > 0
        return np.select([in_first & in_second, in_first, in_second], [1, 0, 2], 3)

    return View(
        "where b and c are",
        Axis("b is in", classes),
        Axis("c is in", classes),
        lambda one, other: (where(one), where(other)),
        is_of_copies=False,
    )
