"""Likelihoods cell by cell, for one population whose branch sums are taken as exact."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._core.branch_sums import BranchSums
from ..._core.projection import drop_genome
from ..._support.feedback import progress_bar
from ..._support.jit import kernel, read_only
from .observation import (
    NUM_POOLED_CLASSES,
    Observation,
    cell_share,
    fit_class,
    shares_and_classes,
)
from .tables import Outcomes, Tables, check_reachable, groups

Solver = Callable[[int], BranchSums]

# For the bootstrap, cells rarer than this are merged if their ratios are within 3%.
_RARE = 2e-4
BINS_PER_OCTAVE, NUM_BINS = 32, 32 * 64
_MOST_PROJECTION_STEPS = 300  # beyond this, solving afresh is quicker


class Stratum:
    """The sites of one sample size and allele kind, with their probabilities."""

    def __init__(
        self, observed: Observation, arrays: tuple, n: int, kind: int, sites: np.ndarray
    ) -> None:
        self.sites, self.kind = sites, kind
        self._model = arrays, observed.scheme, observed.weights[kind]
        self._n = n
        self.masses = np.array(_masses(*self._model, n))
        check_reachable(*self.masses)
        pooled = observed.sites.counts[sites].sum(axis=1)
        self.null, self.alternative = (
            _of_sites(*self._model, pooled) / self.masses[:, None]
        )

    def outcomes(self) -> Outcomes:
        """Valid only until the next stratum is made, since the arrays are reused."""
        null, alternative, classes = _outcomes(*self._model, self._n, self.masses)
        return Outcomes(null, alternative, alternative / null, classes)


def strata(
    observed: Observation, sums: BranchSums, solver: Solver | None = None
) -> Iterator[Stratum]:
    sizes = observed.sites.counts.sum(axis=(1, 2))
    arrays, n = _pair_arrays(sums), sums.sample_sizes[0]
    for size, alike in groups(sizes, np.arange(len(sizes))):
        if solver is not None and n - size > _MOST_PROJECTION_STEPS:
            sums = solver(size)
            arrays, n = _pair_arrays(sums), size
        if n > size and arrays[0] is sums.nested:  # genomes are dropped in place
            arrays = tuple(array.copy() for array in arrays)
        while n > size:
            for array in arrays:
                drop_genome(array, n)
            n -= 1
        for kind, sites in groups(observed.kind, alike):
            yield Stratum(observed, read_only(arrays), n, kind, sites)


def _pair_arrays(sums: BranchSums) -> tuple[np.ndarray, ...]:
    return sums.nested, sums.nonnested, sums.siblings


def exact_tables(
    observed: Observation, sums: BranchSums, solver: Solver | None, progress: bool | None
) -> Tables:
    tables = Tables(observed.sites.num_sites)
    pooled = observed.sites.counts.sum(axis=1)
    _, tables.fit_class = shares_and_classes(observed.scheme, pooled)
    with progress_bar(progress, "Likelihoods", len(pooled), "sites") as bar:
        for stratum in strata(observed, sums, solver):
            null = np.where(stratum.null > 0, stratum.null, np.nan)
            tables.add(stratum.sites, stratum.alternative / null, stratum.outcomes())
            bar.update(len(stratum.sites))
    return tables


@kernel(inline="always")
def _cell(
    arrays: Any, scheme: Any, weights: np.ndarray, a: int, b: int, c: int
) -> tuple[float, float]:
    """A cell's weight under each mechanism, summed over the possible ancestors."""
    nested, nonnested, siblings = arrays
    null = alternative = 0.0
    share = cell_share(scheme, a, b, c)
    for slot in range(scheme.num_readings if share > 0 else 0):
        null += weights[slot, 0] * nested[b, c] + weights[slot, 1] * nested[c, b]
        null += weights[slot, 2] * nonnested[b, c]
        alternative += weights[slot, 3] * siblings[b, c]
        a, b, c = b, c, a
    return share * null, share * alternative * (null > 0)


@kernel
def _of_sites(
    arrays: Any, scheme: Any, weights: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    result = np.empty((2, len(counts)))
    for site in range(len(counts)):
        a, b, c = counts[site, 0], counts[site, 1], counts[site, 2]
        result[0, site], result[1, site] = _cell(arrays, scheme, weights, a, b, c)
    return result


@kernel(allocates=False)
def _masses(
    arrays: Any, scheme: Any, weights: np.ndarray, n: int
) -> tuple[float, float]:
    null_mass = alternative_mass = 0.0
    for b in range(1, n):
        for c in range(1, n - b):
            null, alternative = _cell(arrays, scheme, weights, n - b - c, b, c)
            null_mass += null
            alternative_mass += alternative
    return null_mass, alternative_mass


@kernel(allocates=False)
def ratio_bin(ratio: float) -> int:
    """The leading bits of the ratio, which are its logarithm on a coarse scale."""
    bits = int(np.float64(ratio).view(np.int64)) // (2**52 // BINS_PER_OCTAVE)
    return min(max(bits - 1023 * BINS_PER_OCTAVE + NUM_BINS // 2, 0), NUM_BINS - 1)


@kernel
def _outcomes(
    arrays: Any, scheme: Any, weights: np.ndarray, n: int, masses: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    common = np.empty((int(2 / _RARE) + 1, 3))
    rare = np.zeros((NUM_POOLED_CLASSES, NUM_BINS, 2))
    count = _sort_cells(arrays, scheme, weights, n, masses, common, rare)
    null, alternative = list(common[:count, 0]), list(common[:count, 1])
    classes = [int(value) for value in common[:count, 2]]
    for index in range(NUM_POOLED_CLASSES):
        for place in range(NUM_BINS):
            if rare[index, place, 0] > 0:
                null.append(rare[index, place, 0])
                alternative.append(rare[index, place, 1])
                classes.append(index)
    return np.array(null), np.array(alternative), np.array(classes)


@kernel(allocates=False)
def _sort_cells(
    arrays: Any,
    scheme: Any,
    weights: np.ndarray,
    n: int,
    masses: np.ndarray,
    common: np.ndarray,
    rare: np.ndarray,
) -> int:
    """List the common cells and bin the rare ones. Returns the length of the list."""
    count, null_scale, alternative_scale = 0, 1 / masses[0], 1 / masses[1]
    for b in range(1, n):
        for c in range(1, n - b):
            null, alternative = _cell(arrays, scheme, weights, n - b - c, b, c)
            if null == 0:
                continue
            null, alternative = null * null_scale, alternative * alternative_scale
            index = fit_class(scheme, n - b - c, b, c)
            if max(null, alternative) >= _RARE:
                common[count, 0], common[count, 1] = null, alternative
                common[count, 2], count = index, count + 1
            else:
                place = ratio_bin(alternative / null)
                rare[index, place, 0] += null
                rare[index, place, 1] += alternative
    return count
