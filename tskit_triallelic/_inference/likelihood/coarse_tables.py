"""Likelihoods for simulated sums or trees' joint sums, whose cells are too thinly hit.

Each cell joins the first of a series of ever coarser groups that has enough mass
under the null. The rule never looks at the sites' counts, and both spectra are
coarsened alike, so the test stays valid.
"""

import functools
import math
import weakref
from collections.abc import Callable, Iterator

import numpy as np

from ..._core.cells import Array, Grid, to_cells
from ..._core.count_classes import DOUBLING
from ..._core.subsampling import draw_subsample
from ..._core.sums.branch_sums import BranchSums
from ..._support.feedback import progress_bar
from .observation import Observation, Scheme, by_range, has_one_only, shares_and_classes
from .tables import NUM_CLASSES, Outcomes, Tables, check_reachable, groups

LEVELS = (
    "exact cells",
    "each population's counts in doubling bins",
    "pooled bins with the populations that have each allele",
    "pooled bins",
    "broad classes",
)
_EXACT, _DOUBLING_BINS, _POOLED_WITH_RANGE, _POOLED, _BROAD = range(len(LEVELS))

# The terms of one reading of a site, in the order of Observation.weights.
_NUM_TERMS = 4
_NESTED, _TRANSPOSED, _NONNESTED, _SIBLINGS = range(_NUM_TERMS)
_NUM_READINGS = 3  # any allele may be the ancestor
_NUM_CHANNELS = _NUM_READINGS * _NUM_TERMS
# The null's weight for each term when all changes of state are equally likely.
_NULL_WEIGHTS = (1, 1, 2, 0)

# Projection draws this many cells for each site of a sample size. It draws more if that
# falls short of the minimum, or of the size's even share of the total.
_DRAWS_PER_SITE = 100
_MIN_DRAWS = 3e4
_MIN_TOTAL_DRAWS = 1e6

# A group must expect hits from sqrt(num_sites) / 4 of the null's trees, and 2 at least.
_HITS_PER_ROOT_SITE = 1 / 4
_MIN_HITS = 2
_DRAWS_PER_HIT = 10  # draws are cheap, so their noise is held below that of the trees
# Limits on the share of the null that a group needs: room for 50,000 to 50 groups.
_LOWEST_FLOOR = 2e-5
_HIGHEST_FLOOR = 0.02

_HASH_MULTIPLIER = 1_000_003  # a prime above any count of copies
_CLASS_RANGE = 64  # the power of two above NUM_CLASSES
_MAX_KEPT_GROUPINGS = 512  # for each null, to bound the cache's memory
_groupings: weakref.WeakKeyDictionary[BranchSums, Callable] = weakref.WeakKeyDictionary()


def coarse_tables(
    observed: Observation, counts: np.ndarray, sums: BranchSums, progress: bool | None
) -> tuple[Tables, str]:
    """Find each site's likelihood ratio from the group that its cell is in.

    :param observed: The sites and how they were observed.
    :param counts: Copies, of shape ``(num_sites, num_populations, 3)``, in the order of
        the null's populations.
    :param sums: The null's sums, for at least the largest sample of each population.
    :param progress: Show a progress bar. With ``None``, on a terminal only.
    :return: The tables, and a sentence on how the cells were coarsened.
    """
    tables = Tables(len(counts))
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
                draws = _num_draws(len(alike), len(sizes))
            floor = _least_mass(len(counts), sums.origin.num_trees, draws)
            grouping = _groupings[sums](size, observed.scheme, floor, draws)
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


def _num_draws(num_sites: int, num_sizes: int) -> int:
    """The cells to draw for one sample size, which ``num_sites`` sites have."""
    wanted = max(_MIN_DRAWS, _DRAWS_PER_SITE * num_sites, _MIN_TOTAL_DRAWS / num_sizes)
    return _power_of_two(wanted)


def _least_mass(num_sites: int, num_trees: int | None, draws: int) -> float:
    """Noise in a group biases its ratio upwards, and more sites can detect less bias."""
    hits = _power_of_two(max(_MIN_HITS, _HITS_PER_ROOT_SITE * math.sqrt(num_sites)))
    mass = _LOWEST_FLOOR
    if num_trees:
        mass = max(mass, hits / num_trees)
    if draws:
        mass = max(mass, _DRAWS_PER_HIT * hits / draws)
    return min(mass, _HIGHEST_FLOOR)


class Grouping:
    """The groups for one sample size, and the mass of each channel in them.

    :param sums: The null's sums.
    :param sizes: The genomes sampled from each population.
    :param scheme: How sites are observed.
    :param floor: The share of the null's mass that a group needs.
    :param draws: The cells to draw in projecting to ``sizes``, or 0 for no projection.
    """

    def __init__(
        self,
        sums: BranchSums,
        sizes: tuple[int, ...],
        scheme: Scheme,
        floor: float,
        draws: int,
    ) -> None:
        self._scheme = scheme
        self._floor = floor
        counts, values, channels, classes = _entries(sums, sizes, scheme, draws)
        weights = values * np.tile(_NULL_WEIGHTS, _NUM_READINGS)[channels]
        check_reachable(weights.sum(), values[channels % _NUM_TERMS == _SIBLINGS].sum())
        least = floor * weights.sum()
        self._ids = []
        masses = []
        for level in range(len(LEVELS)):
            labels = _labels(counts, classes, level)
            if level == _BROAD:
                ids = np.arange(NUM_CLASSES)
                group = labels
                accepted = np.ones(NUM_CLASSES, bool)
            else:
                ids, group = np.unique(labels, return_inverse=True)
                accepted = np.bincount(group, weights) >= least
            done = accepted[group]
            number = np.cumsum(accepted) - 1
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
        self._masses = np.concatenate(masses).reshape(-1, _NUM_READINGS, _NUM_TERMS)
        self._classes = np.concatenate(self._ids) % _CLASS_RANGE
        self.level = np.repeat(np.arange(len(LEVELS)), list(map(len, self._ids)))

    def find(self, counts: np.ndarray) -> np.ndarray:
        """Place each site in the finest group that holds its cell.

        :param counts: Copies, of shape ``(num_sites, num_populations, 3)``, in the
            order of the null's populations.
        :return: Indexes of groups, of shape ``(num_sites,)``.
        """
        _, classes = _shares_and_classes(self._scheme, counts)
        group = np.full(len(counts), -1)
        for level, ids in enumerate(self._ids):
            labels = _labels(counts, classes, level)
            place = np.searchsorted(ids, labels)
            found = (group < 0) & (np.searchsorted(ids, labels, "right") > place)
            group[found] = np.searchsorted(self.level, level) + place[found]
        return group

    def outcomes(self, weights: np.ndarray) -> Outcomes:
        """Weigh the groups for one kind of allele triple.

        :param weights: One row of ``Observation.weights``, of shape ``(3, 4)``.
        :return: An outcome for each group.
        """
        weighted = (self._masses * weights).sum(axis=1)
        null = weighted[:, :_SIBLINGS].sum(axis=1)
        alternative = weighted[:, _SIBLINGS]
        check_reachable(null.sum(), alternative.sum())
        null = null / null.sum()
        alternative = alternative / alternative.sum()
        # What is still thin says little, so its ratio is drawn towards 1.
        padding = np.maximum(self._floor - null, 0)
        ratio = (alternative + padding) / (null + padding)
        return Outcomes(null, alternative, ratio, self._classes)


def _shares_and_classes(
    scheme: Scheme, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    shares, classes = shares_and_classes(scheme, counts.sum(axis=1, dtype=np.int64))
    return shares, by_range(classes, has_one_only(counts).sum(axis=1))


def _labels(counts: np.ndarray, classes: np.ndarray, level: int) -> np.ndarray:
    """A hash of what the level keeps of each cell, with the class in the low 6 bits."""
    labels = np.zeros(len(counts), np.int64)
    for allele in (1, 2):
        for feature in _features(counts[:, :, allele].T, level):
            labels = labels * _HASH_MULTIPLIER + feature
    return labels * _CLASS_RANGE + classes


def _features(copies: np.ndarray, level: int) -> list[np.ndarray]:
    """What a level keeps of one allele's ``copies[population, cell]``."""
    if level == _BROAD:
        return []
    if level == _EXACT:
        return list(copies)
    if level == _DOUBLING_BINS:
        return list(DOUBLING.of(copies + 1))
    pooled_bin = DOUBLING.of(copies.sum(axis=0) + 1)
    is_present = (copies > 0) & (level == _POOLED_WITH_RANGE)
    return [pooled_bin, *is_present]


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
            channels = np.full(keep.sum(), _NUM_TERMS * slot + channel, np.int8)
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

    Sums from trees may have far too many cells to project exactly to many sizes, so
    smaller samples are reached by random draws, with a fixed seed.
    """
    grid = Grid(sums.sample_sizes)
    rng = np.random.default_rng(sizes)
    arrays = {_NESTED: sums.nested, _NONNESTED: sums.nonnested, _SIBLINGS: sums.siblings}
    for channel, array in arrays.items():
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
        if channel == _NESTED:
            yield _TRANSPOSED, counts[:, :, [0, 2, 1]], values


def _draw(
    array: Array, draws: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Systematic sampling of cells in proportion to their values."""
    running = np.cumsum(array.ravel() if isinstance(array, np.ndarray) else array.data)
    if not running[-1:].any():
        return np.zeros(0, np.int64), np.zeros(0)
    step = running[-1] / draws
    chosen = np.searchsorted(
        running[:-1], (np.arange(draws) + rng.random()) * step, "right"
    )
    if not isinstance(array, np.ndarray):
        chosen = np.ravel_multi_index(
            [axis[chosen] for axis in array.coords], array.shape
        )
    return chosen, np.full(draws, step)
