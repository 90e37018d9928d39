"""More than two mutations a site: how common that is, and what it does to the spectra.

Sites are taken to have lognormal mutation rates. The ratio of triallelic to diallelic
sites fixes the mean for any spread, and the sites with four alleles weigh the spreads.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ..._core.count_classes import DOUBLING
from ..._core.data.dataset import Dataset
from ..._core.mutation_models import Mutations
from ..._core.sums.branch_sums import BranchSums
from ..fit.free_history import History
from ..likelihood.sensitivity import Sensitivity
from .random_sites import NUMBERS, RandomSites, random_sites

_SPREADS = np.linspace(0, 2.4, 13)  # standard deviations of the log rate
_TYPICAL_SPREAD = 1.2  # of a half-normal prior, for data with few four-allele sites
_LOG_RATES = np.linspace(-22, 4, 261)  # mutations on a tree of mean length
_LOG_MEDIANS = np.linspace(-18, 1, 96)
_THIN_CLASS = 3e-4  # a class with this chance is drawn halfway to the mean factor
# The share of the correction that the unknown shape of the rates leaves in doubt.
_SHAPE_ERROR = 0.3


class Correction(NamedTuple):
    #: What repeated mutations multiply each derived count by, at diallelic sites.
    diallelic: np.ndarray
    #: The same at triallelic sites, by the classes of both counts.
    triallelic: np.ndarray
    #: The share of triallelic sites with more than two mutations.
    share: float
    relative_error: float

    @property
    def of_pairs(self) -> np.ndarray:
        """The same for two diallelic neighbours, laid over one another."""
        classes = DOUBLING.up_to(len(self.diallelic) - 1)[1:]
        logs = np.bincount(classes, np.log(self.diallelic[1:])) / np.bincount(classes)
        return np.exp(np.add.outer(logs, logs))

    @property
    def beyond_pairs(self) -> np.ndarray:
        return self.triallelic / self.of_pairs

    def shift(self, sensitivity: Sensitivity) -> float:
        """How far λ would move if neither spectrum were corrected."""
        b, c = np.minimum(sensitivity.classes, len(self.triallelic) - 1).T
        return sensitivity.shift(np.log(self.beyond_pairs[b, c]))


def rescaled(sums: BranchSums, factors: np.ndarray) -> BranchSums:
    """Multiply the independent sums by factors for the classes of both counts."""
    (n,) = sums.sample_sizes
    classes = DOUBLING.up_to(n).clip(max=len(factors) - 1)  # some sites have more calls
    nested, nonnested = np.zeros((2, n + 1, n + 1))
    for b in range(1, n):
        row = factors[classes[b], classes[: n - b]]
        nested[b, : n - b] = sums.nested[b, : n - b] * row
        nonnested[b, : n - b] = sums.nonnested[b, : n - b] * row
    return dataclasses.replace(sums, nested=nested, nonnested=nonnested)


def correction_for(
    data: Dataset, history: History, mutations: Mutations, min_count: int
) -> Correction:
    assert data.diallelic is not None
    n = len(data.diallelic.spectrum) - 1
    class_of = DOUBLING.up_to(n)
    root, changes = mutations.root, mutations.changes
    if len(root) != 4 or not changes.any(axis=1).all():
        root, changes = np.ones(4), 1 - np.eye(4)
    sites = random_sites(history, class_of, root, changes, min_count)
    observed = _sites_by_alleles(data, min_count)
    weights = _chances_of_numbers(sites, observed)
    if weights is None:
        raise ValueError(
            f"No mutation rate gives {data.sites.num_sites:,} triallelic sites beside "
            f"only {data.diallelic.num_sites:,.0f} diallelic ones. Give a file that has "
            "not been thinned, or give a demography."
        )
    by_number = (weights * sites.by_alleles[:, :, 1]).sum(axis=0)
    # At a low rate, k mutations fall on a tree in proportion to its length to the k.
    lengths = sites.tree_lengths
    triallelic = sites.triallelic + sites.triallelic.mT
    return Correction(
        diallelic=_by_count(_factors(sites.diallelic, weights, lengths, 0), class_of),
        triallelic=_factors(triallelic, weights, lengths**2, 1),
        share=float(1 - by_number[1] / by_number.sum()),
        relative_error=math.sqrt(_SHAPE_ERROR**2 + 1 / (observed[2] + 2)),
    )


def _sites_by_alleles(data: Dataset, min_count: int) -> np.ndarray:
    assert data.diallelic is not None and data.four_allele_sites is not None
    diallelic = data.diallelic
    n = len(diallelic.spectrum) - 1
    found = [diallelic.spectrum[min_count : n + 1 - min_count].sum()]
    for counts in (data.sites.counts, data.four_allele_sites.counts):
        copies = counts.sum(axis=1)
        is_used = (copies.min(axis=1) >= min_count) & (copies.sum(axis=1) >= n)
        found.append(is_used.sum())
    return np.array(found, float)


def _chances_of_numbers(sites: RandomSites, observed: np.ndarray) -> np.ndarray | None:
    """The chance of each number of mutations in each stratum, averaged over spreads."""
    from scipy.special import gammaln

    counts = np.arange(1, 2 * NUMBERS[-1])
    means = np.exp(_LOG_RATES)[:, None, None] * sites.tree_lengths[:, None]
    poisson = np.exp(counts * np.log(means) - means - gammaln(counts + 1))
    nearest = np.abs(counts[:, None] - NUMBERS).argmin(axis=1)
    by_rate = poisson @ np.eye(len(NUMBERS))[nearest]  # [rate, stratum, number]
    alleles_by_rate = np.einsum("rsk,ska->ra", by_rate, sites.by_alleles)
    target = math.log((observed[1] + 0.5) / observed[0])
    log_weights, mixtures = [], []
    for spread in _SPREADS:
        expected = _lognormal(_LOG_MEDIANS, spread) @ alleles_by_rate
        ratios = np.maximum.accumulate(np.log(expected[:, 1] / expected[:, 0] + 1e-300))
        if target > ratios[-1]:
            continue
        median = np.interp(target, ratios, _LOG_MEDIANS)
        mixture = _lognormal(np.array([median]), spread)[0]
        _, three, four = mixture @ alleles_by_rate
        mean = max(observed[1], 0.5) * four / three + 1e-9
        log_prior = -((spread / _TYPICAL_SPREAD) ** 2) / 2
        log_weights.append(observed[2] * math.log(mean) - mean + log_prior)
        mixtures.append(mixture / three)
    if not mixtures:
        return None
    weights = np.exp(np.array(log_weights) - max(log_weights))
    return np.einsum("r,rsk->sk", weights @ np.array(mixtures), by_rate)


def _lognormal(medians: np.ndarray, spread: float) -> np.ndarray:
    width = max(spread, _LOG_RATES[1] - _LOG_RATES[0])
    density = np.exp(-(((_LOG_RATES - medians[:, None]) / width) ** 2) / 2)
    return density / density.sum(axis=1, keepdims=True)


def _factors(
    table: np.ndarray, weights: np.ndarray, ideal_weights: np.ndarray, number: int
) -> np.ndarray:
    """The chance of each class, over its chance with the fewest mutations possible."""
    actual = np.einsum("sk,skij->ij", weights, table)
    ideal = np.einsum("s,sij->ij", ideal_weights, table[:, number])
    padded_actual = actual / actual.sum() + _THIN_CLASS
    return padded_actual / (ideal / ideal.sum() + _THIN_CLASS)


def _by_count(factors: np.ndarray, class_of: np.ndarray) -> np.ndarray:
    """A smooth curve through the classes, since steps would show as misfit."""
    n = len(class_of) - 1
    counts = np.arange(1, n)
    log_odds = np.log(counts / (n - counts))
    cells = class_of[counts], class_of[n - counts]
    _, group = np.unique(cells[0] - cells[1], return_inverse=True)
    sizes = np.bincount(group)
    centres = np.bincount(group, log_odds) / sizes
    means = np.bincount(group, factors[cells]) / sizes
    return np.pad(np.interp(log_odds, centres, means), 1, constant_values=1)
