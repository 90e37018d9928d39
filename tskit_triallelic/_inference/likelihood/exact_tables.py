"""Likelihoods cell by cell, for sums taken as exact, and one population's strata."""

from collections.abc import Callable, Iterable, Iterator
from typing import Protocol

import numpy as np

from ..._core.sums.branch_sums import BranchSums
from ..._core.sums.projection import drop_genome
from ..._support.feedback import progress_bar
from ..._support.jit import kernel, read_only
from .observation import (
    NUM_POOLED_CLASSES,
    Observation,
    Scheme,
    cell_share,
    fit_class,
    shares_and_classes,
)
from .tables import Outcomes, Tables, check_reachable, groups

#: From a number of genomes to the null's sums for it.
Solver = Callable[[int], BranchSums]
#: Nested, nonnested and siblings, each indexed by the copies of b and of c.
PairArrays = tuple[np.ndarray, ...]

# For the bootstrap, cells rarer than this are merged if their ratios are within 3%.
_RARE = 2e-4
BINS_PER_OCTAVE = 32  # which makes a bin at most 1/32 wide, or 3%
NUM_BINS = 64 * BINS_PER_OCTAVE  # for ratios from 2**-32 to 2**32
# Each mechanism's probabilities sum to 1, so at most 1 / _RARE of them reach _RARE.
_MOST_COMMON_CELLS = int(2 / _RARE) + 1
# The layout of an IEEE 754 double.
_MANTISSA_VALUES = 2**52
_EXPONENT_BIAS = 1023
_MOST_PROJECTION_STEPS = 300  # beyond this, solving afresh is quicker
_MOST_CELLS = 10**7


def are_too_varied(sizes: np.ndarray) -> bool:
    """Each sample size costs a pass over n² cells for each triple of alleles."""
    distinct = np.unique(sizes)
    return len(distinct) > 1 and bool((distinct**2).sum() > _MOST_CELLS)


class Judged(Protocol):
    """Sites that share their possible outcomes, with the chances and class of each."""

    sites: np.ndarray
    null: np.ndarray
    alternative: np.ndarray
    fit_class: np.ndarray

    def outcomes(self) -> Outcomes: ...


class Stratum:
    """The sites of one sample size and allele kind, with their probabilities.

    ``null`` and ``alternative`` hold each site's probability under the two mechanisms.

    :param observed: The sites and how they were observed.
    :param arrays: The branch sums for ``n`` genomes.
    :param n: The number of genomes at these sites.
    :param kind: Their row in ``observed.weights``.
    :param sites: Their indexes in ``observed.sites``.
    """

    def __init__(
        self,
        observed: Observation,
        arrays: PairArrays,
        n: int,
        kind: int,
        sites: np.ndarray,
    ) -> None:
        self.sites = sites
        self.kind = kind
        self._model = arrays, observed.scheme, observed.weights[kind]
        self._n = n
        self.masses = np.array(_masses(*self._model, n))
        check_reachable(*self.masses)
        pooled = observed.sites.counts[sites].sum(axis=1)
        self.null, self.alternative = (
            _of_sites(*self._model, pooled) / self.masses[:, None]
        )
        _, self.fit_class = shares_and_classes(observed.scheme, pooled)

    def outcomes(self) -> Outcomes:
        """List what a site of this stratum might have been.

        Call it before the next stratum is made, since the arrays are reused.

        :return: The common cells one by one, and then the bins of rare cells.
        """
        null, alternative, classes = _outcomes(*self._model, self._n, self.masses)
        return Outcomes(null, alternative, alternative / null, classes)


def strata(
    observed: Observation, sums: BranchSums, solver: Solver | None = None
) -> Iterator[Stratum]:
    """Split the sites by sample size and allele kind.

    :param observed: The sites and how they were observed.
    :param sums: The null's dense sums, for at least the largest sample.
    :param solver: Gives the sums for a much smaller sample. With ``None`` they are
        always projected.
    :return: The strata, largest sample first.
    """
    sizes = observed.sites.counts.sum(axis=(1, 2))
    arrays = pair_arrays(sums)
    n = sums.sample_sizes[0]
    for size, alike in groups(sizes, np.arange(len(sizes))):
        if solver is not None and n - size > _MOST_PROJECTION_STEPS:
            sums = solver(size)
            arrays = pair_arrays(sums)
            n = size
        if n > size and arrays[0] is sums.nested:  # genomes are dropped in place
            arrays = tuple(array.copy() for array in arrays)
        while n > size:
            for array in arrays:
                drop_genome(array, n)
            n -= 1
        for kind, sites in groups(observed.kind, alike):
            yield Stratum(observed, read_only(arrays), n, kind, sites)


def pair_arrays(sums: BranchSums) -> PairArrays:
    return sums.nested, sums.nonnested, sums.siblings


def exact_tables(
    found: Iterable[Judged], num_sites: int, progress: bool | None
) -> Tables:
    """Find each site's likelihood ratio from its own cell.

    :param found: The strata of the sites.
    :param num_sites: The sites in them all.
    :param progress: Show a progress bar. With ``None``, on a terminal only.
    :return: The tables, with a ratio of NaN for a site that the null never gives.
    """
    tables = Tables(num_sites)
    with progress_bar(progress, "Likelihoods", num_sites, "sites") as bar:
        for stratum in found:
            null = np.where(stratum.null > 0, stratum.null, np.nan)
            tables.add(stratum.sites, stratum.alternative / null, stratum.outcomes())
            tables.fit_class[stratum.sites] = stratum.fit_class
            bar.update(len(stratum.sites))
    return tables


@kernel(inline="always")
def _cell(
    arrays: PairArrays, scheme: Scheme, weights: np.ndarray, a: int, b: int, c: int
) -> tuple[float, float]:
    """A cell's weight under each mechanism, summed over the possible ancestors.

    With w = weights[slot], and (a, b, c) rotated once for each slot::

        null = share Σ_slot (w0 nested[b, c] + w1 nested[c, b] + w2 nonnested[b, c])
        alternative = share Σ_slot w3 siblings[b, c], or 0 where null is 0
    """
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
    arrays: PairArrays, scheme: Scheme, weights: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """result[:, site] = _cell(counts[site]): the null in row 0, then the alternative."""
    result = np.empty((2, len(counts)))
    for site in range(len(counts)):
        a, b, c = counts[site, 0], counts[site, 1], counts[site, 2]
        result[0, site], result[1, site] = _cell(arrays, scheme, weights, a, b, c)
    return result


@kernel(allocates=False)
def _masses(
    arrays: PairArrays, scheme: Scheme, weights: np.ndarray, n: int
) -> tuple[float, float]:
    """Σ _cell(n - b - c, b, c) over b, c >= 1 with b + c < n, for each mechanism."""
    null_mass = alternative_mass = 0.0
    for b in range(1, n):
        for c in range(1, n - b):
            null, alternative = _cell(arrays, scheme, weights, n - b - c, b, c)
            null_mass += null
            alternative_mass += alternative
    return null_mass, alternative_mass


@kernel(allocates=False)
def ratio_bin(ratio: float) -> int:
    """The leading bits of the ratio, which are its logarithm on a coarse scale.

    For ratio = (1 + m) 2^e with 0 <= m < 1, the bin is
    floor(BINS_PER_OCTAVE (e + m)) + NUM_BINS / 2, clipped to the bins that exist.

    :param ratio: A likelihood ratio, 0 or more.
    :return: An index below ``NUM_BINS``.
    """
    bits = int(np.float64(ratio).view(np.int64)) // (_MANTISSA_VALUES // BINS_PER_OCTAVE)
    place = bits - _EXPONENT_BIAS * BINS_PER_OCTAVE + NUM_BINS // 2
    return min(max(place, 0), NUM_BINS - 1)


@kernel
def _ratio_bins(ratios: np.ndarray) -> np.ndarray:
    return np.array([ratio_bin(ratio) for ratio in ratios], np.int64)


def merged_outcomes(
    null: np.ndarray, alternative: np.ndarray, classes: np.ndarray
) -> Outcomes:
    """As :meth:`Stratum.outcomes`, from a list of the cells' chances and classes."""
    is_common = np.maximum(null, alternative) >= _RARE
    rare = np.flatnonzero(~is_common & (null > 0))
    bins = classes[rare] * NUM_BINS + _ratio_bins(alternative[rare] / null[rare])
    used = np.flatnonzero(np.bincount(bins))
    null, alternative = (
        np.append(chances[is_common], np.bincount(bins, chances[rare])[used])
        for chances in (null, alternative)
    )
    classes = np.append(classes[is_common], used // NUM_BINS)
    return Outcomes(null, alternative, alternative / null, classes)


def _outcomes(
    arrays: PairArrays, scheme: Scheme, weights: np.ndarray, n: int, masses: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each outcome's two probabilities, Σ _cell / masses over its cells, and class."""
    common = np.empty((_MOST_COMMON_CELLS, 3))
    rare = np.zeros((NUM_POOLED_CLASSES, NUM_BINS, 2))
    count = _sort_cells(arrays, scheme, weights, n, masses, common, rare)
    is_used = rare[:, :, 0] > 0
    null, alternative = np.concatenate([common[:count, :2], rare[is_used]]).T.copy()
    classes = np.append(common[:count, 2].astype(np.int64), np.nonzero(is_used)[0])
    return null, alternative, classes


@kernel(allocates=False)
def _sort_cells(
    arrays: PairArrays,
    scheme: Scheme,
    weights: np.ndarray,
    n: int,
    masses: np.ndarray,
    common: np.ndarray,
    rare: np.ndarray,
) -> int:
    """List the common cells and bin the rare ones. Returns the length of the list.

    With (p, q) = _cell / masses, a cell with max(p, q) >= _RARE becomes the row
    (p, q, class) of ``common``. Any other adds (p, q) to rare[class, ratio_bin(q / p)].
    """
    count = 0
    null_scale = 1 / masses[0]
    alternative_scale = 1 / masses[1]
    for b in range(1, n):
        for c in range(1, n - b):
            null, alternative = _cell(arrays, scheme, weights, n - b - c, b, c)
            if null == 0:
                continue
            null *= null_scale
            alternative *= alternative_scale
            index = fit_class(scheme, n - b - c, b, c)
            if max(null, alternative) >= _RARE:
                common[count, 0] = null
                common[count, 1] = alternative
                common[count, 2] = index
                count += 1
            else:
                place = ratio_bin(alternative / null)
                rare[index, place, 0] += null
                rare[index, place, 1] += alternative
    return count
