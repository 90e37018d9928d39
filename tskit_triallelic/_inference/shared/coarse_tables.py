"""Likelihoods for joint or simulated branch sums, whose cells are too thinly hit.

Each cell joins the first of a series of ever coarser groups that has enough mass
under the null. The rule never looks at the sites' counts, and both spectra are
coarsened alike, so the test stays valid.
"""

import functools
import math
import weakref
from collections.abc import Callable, Iterator

import numpy as np

from ..._core.branch_sums import BranchSums
from ..._core.cells import Array, Grid, to_cells
from ..._core.projection import draw_subsample
from ..._support.feedback import progress_bar
from .observation import NUM_POOLED_CLASSES, Observation, Scheme, shares_and_classes
from .tables import NUM_CLASSES, Outcomes, Tables, check_reachable, groups

LEVELS = (
    "exact cells",
    "each population's counts in doubling bins",
    "pooled bins with the populations that have each allele",
    "pooled bins",
    "broad classes",
)
_NUM_CHANNELS = 12  # three readings of nested, its transpose, nonnested and siblings
_MAX_KEPT_GROUPINGS = 512
_groupings: weakref.WeakKeyDictionary[BranchSums, Callable] = weakref.WeakKeyDictionary()


def coarse_tables(
    observed: Observation, counts: np.ndarray, sums: BranchSums, progress: bool | None
) -> tuple[Tables, str]:
    """Return the tables, and a sentence on how the cells were coarsened."""
    tables, scheme = Tables(len(counts)), observed.scheme
    sizes, size_index = np.unique(counts.sum(axis=2), axis=0, return_inverse=True)
    sites_by_level = np.zeros(len(LEVELS), np.int64)
    if sums not in _groupings:
        build = functools.partial(Grouping, weakref.proxy(sums))
        _groupings[sums] = functools.lru_cache(_MAX_KEPT_GROUPINGS)(build)
    with progress_bar(progress, "Likelihoods", len(counts), "sites") as bar:
        for index, alike in groups(size_index.ravel(), np.arange(len(counts))):
            size = tuple(sizes[index].tolist())
            draws = 0
            if size != sums.sample_sizes:
                draws = _power_of_two(max(3e4, 100 * len(alike), 1e6 / len(sizes)))
            floor = _least_mass(len(counts), sums.origin.num_trees, draws)
            grouping = _groupings[sums](size, scheme, floor, draws)
            for kind, sites in groups(observed.kind, alike):
                outcomes = grouping.outcomes(observed.weights[kind])
                group = grouping.find(counts[sites])
                tables.add(sites, outcomes.ratio[group], outcomes)
                tables.fit_class[sites] = outcomes.fit_class[group]
                sites_by_level += np.bincount(
                    grouping.level[group], minlength=len(LEVELS)
                )
            bar.update(len(alike))
    used = ", ".join(
        f"{count:,} in {name}"
        for count, name in zip(sites_by_level, LEVELS, strict=True)
        if count
    )
    return tables, (
        "Cells that the null's trees hit thinly were coarsened, alike in both spectra. "
        f"Sites were judged as follows: {used}."
    )


def _power_of_two(value: float) -> int:
    """Rounding up lets tests of similar size share their groupings."""
    return 2 ** math.ceil(math.log2(value))


def _least_mass(num_sites: int, num_trees: int | None, draws: int) -> float:
    """Noise in a group biases its ratio upwards, and more sites can detect less bias."""
    hits = _power_of_two(max(2, math.sqrt(num_sites) / 4))
    mass = max(hits / (num_trees or math.inf), 10 * hits / (draws or math.inf))
    return min(max(mass, 2e-5), 0.02)


class Grouping:
    """The groups for one sample size, and the mass of each channel in them."""

    def __init__(
        self,
        sums: BranchSums,
        sizes: tuple[int, ...],
        scheme: Scheme,
        floor: float,
        draws: int,
    ) -> None:
        self._scheme, self._floor = scheme, floor
        counts, values, channels, classes = _entries(sums, sizes, scheme, draws)
        weights = values * np.tile([1, 1, 2, 0], 3)[channels]
        check_reachable(weights.sum(), values[channels % 4 == 3].sum())
        least, self._ids, masses = floor * weights.sum(), [], []
        for level in range(len(LEVELS)):
            labels = _labels(counts, classes, level)
            if level == len(LEVELS) - 1:
                ids, group = np.arange(NUM_CLASSES), labels
                accepted = np.ones(NUM_CLASSES, bool)
            else:
                ids, group = np.unique(labels, return_inverse=True)
                accepted = np.bincount(group, weights) >= least
            done, number = accepted[group], np.cumsum(accepted) - 1
            self._ids.append(ids[accepted])
            masses.append(
                np.bincount(
                    number[group[done]] * _NUM_CHANNELS + channels[done],
                    values[done],
                    accepted.sum() * _NUM_CHANNELS,
                )
            )
            counts, values, channels, classes, weights = (
                array[~done] for array in (counts, values, channels, classes, weights)
            )
        self._masses = np.concatenate(masses).reshape(-1, 3, 4)
        self._classes = np.concatenate(self._ids) % 64
        self.level = np.repeat(np.arange(len(LEVELS)), list(map(len, self._ids)))

    def find(self, counts: np.ndarray) -> np.ndarray:
        _, classes = _shares_and_classes(self._scheme, counts)
        group = np.full(len(counts), -1)
        for level, ids in enumerate(self._ids):
            labels = _labels(counts, classes, level)
            place = np.searchsorted(ids, labels)
            found = (group < 0) & (np.searchsorted(ids, labels, "right") > place)
            group[found] = np.searchsorted(self.level, level) + place[found]
        return group

    def outcomes(self, weights: np.ndarray) -> Outcomes:
        weighted = (self._masses * weights).sum(axis=1)
        null, alternative = weighted[:, :3].sum(axis=1), weighted[:, 3]
        check_reachable(null.sum(), alternative.sum())
        null, alternative = null / null.sum(), alternative / alternative.sum()
        # What is still thin says little, so its ratio is drawn towards 1.
        padding = np.maximum(self._floor - null, 0)
        ratio = (alternative + padding) / (null + padding)
        return Outcomes(null, alternative, ratio, self._classes)


def _shares_and_classes(
    scheme: Scheme, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    shares, classes = shares_and_classes(scheme, counts.sum(axis=1, dtype=np.int64))
    apart = ((counts[:, :, 1] > 0) != (counts[:, :, 2] > 0)).any(axis=1)
    return shares, classes + NUM_POOLED_CLASSES * apart


def _labels(counts: np.ndarray, classes: np.ndarray, level: int) -> np.ndarray:
    """A hash of what the level keeps of each cell, with the class in the low 6 bits."""
    labels = np.zeros(len(counts), np.int64)
    for allele in (1, 2) if level < len(LEVELS) - 1 else ():
        copies = counts[:, :, allele].T
        if level < 2:
            features = list(copies if level == 0 else np.frexp(copies)[1])
        else:
            features = [np.frexp(copies.sum(axis=0))[1], *((copies > 0) & (level == 2))]
        for feature in features:
            labels = labels * 1_000_003 + feature
    return labels * 64 + classes


def _entries(
    sums: BranchSums, sizes: tuple[int, ...], scheme: Scheme, draws: int
) -> list[np.ndarray]:
    """Every weighted cell as it would be observed: counts, value, channel and class."""
    parts = []
    for channel, counts, values in _cells(sums, sizes, draws):
        for slot in range(scheme.num_readings):
            seen = np.roll(counts, slot, axis=2)
            shares, classes = _shares_and_classes(scheme, seen)
            keep = shares > 0
            channels = np.full(keep.sum(), 4 * slot + channel, np.int8)
            parts.append(
                (
                    seen[keep],
                    (values * shares)[keep],
                    channels,
                    classes[keep].astype(np.int8),
                )
            )
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def _cells(
    sums: BranchSums, sizes: tuple[int, ...], draws: int
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """The counts [cell, population, allele] and values of each channel.

    An exact projection of joint sums is too slow for many sizes, so smaller samples
    are reached by random draws, with a fixed seed.
    """
    grid, rng = Grid(sums.sample_sizes), np.random.default_rng(sizes)
    for channel, array in ((0, sums.nested), (2, sums.nonnested), (3, sums.siblings)):
        if draws:
            cells, values = _draw(array, draws // 2, rng)
        else:
            cells, values = to_cells(array)
        counts = np.stack(
            [grid.counts(keys).astype(np.int16) for keys in grid.allele_keys(cells)],
            axis=2,
        )
        for axis in np.flatnonzero(np.less(sizes, sums.sample_sizes)):
            counts[:, axis] = draw_subsample(counts[:, axis], sizes[axis], rng)
        triallelic = counts.sum(axis=1).all(axis=1)
        counts, values = counts[triallelic], values[triallelic]
        yield channel, counts, values
        if channel == 0:
            yield 1, counts[:, :, [0, 2, 1]], values


def _draw(
    array: Array, draws: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Systematic sampling of cells in proportion to their values."""
    is_dense = isinstance(array, np.ndarray)
    running = np.cumsum(array.ravel() if is_dense else array.data)
    if not running[-1:].any():
        return np.zeros(0, np.int64), np.zeros(0)
    step = running[-1] / draws
    chosen = np.searchsorted(
        running[:-1], (np.arange(draws) + rng.random()) * step, "right"
    )
    if not is_dense:
        chosen = np.ravel_multi_index(
            [axis[chosen] for axis in array.coords], array.shape
        )
    return chosen, np.full(draws, step)
