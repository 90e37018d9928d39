"""The counts as a witness: pairs against a null's spectrum, and as the null itself."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._core.count_classes import NARROW
from ..._core.data.neighbours import REACH
from ..._core.sums.branch_sums import BranchSums
from ..._core.sums.projection import drop_genome
from ..evidence.values import Placebo
from ..likelihood.linkage import MIN_BLOCKS, Blocks, automatic_block_size, block_labels
from ..likelihood.mixture import site_scores
from ..likelihood.observation import Observation
from ..likelihood.sensitivity import Sensitivity
from ..likelihood.tables import Tables
from ..nulls.prediction import NullKind, Prediction
from .estimator import EXACT, Contrast, Scored, Witness, best_scores
from .pairs import Pairs

_REACHES_PER_BLOCK = 4
_ROUNDS = 4  # of reweighting, where missing calls move pairs between classes
_PRIOR_PAIRS = 5  # a class that expects this many is drawn halfway to the history


class JudgedPairs(NamedTuple):
    """Pairs with their likelihood ratios under a null."""

    pairs: Pairs
    tables: Tables

    @classmethod
    def under(
        cls, prediction: Prediction, pairs: Pairs, min_count: int, progress: bool | None
    ) -> "JudgedPairs":
        observed = Observation(pairs.sites, min_count=min_count)
        return cls(pairs, prediction.tables(observed, progress)[0])

    def _scored(
        self, scores: np.ndarray, block: np.ndarray, rows: np.ndarray | bool = True
    ) -> Scored:
        rows = rows & ~np.isnan(scores)  # the null never gives the others
        return _of_one_class(scores[rows], self.pairs.weight[rows], block[rows])

    def placebo(self, kind: NullKind, least_block: float | None) -> Placebo | None:
        """λ with pairs in the place of the sites.

        All the pairs would agree with a null made from them. So there it is the nearest
        third, which shows whether distance matters.
        """
        pairs = self.pairs
        block_size = automatic_block_size(pairs.sites)
        if block_size is None:
            return None
        longer = max(block_size, least_block or 0)
        if len(set(block_labels(pairs.sites, longer))) >= MIN_BLOCKS:
            block_size = longer
        if kind == NullKind.OWN_TREES:  # given those, only overlapping pairs are linked
            block_size = min(block_size, _REACHES_PER_BLOCK * REACH)
        blocks = Blocks(pairs.sites, block_size)
        are_the_null = kind == NullKind.NEIGHBOURS
        furthest = np.quantile(pairs.distance, 1 / 3 if are_the_null else 1)
        rows = pairs.distance <= furthest
        num_pairs = len(np.unique(pairs.pair[rows]))
        scores = best_scores(self.tables.ratio)
        null, alternative, ratios = self.tables.pooled_outcomes()
        witness = Witness(
            self._scored(scores, blocks.of_sites, rows),
            _of_one_class(best_scores(ratios), null),
            _of_one_class(best_scores(ratios), alternative),
            np.ones(1),
        )
        placebo = Contrast(witness, blocks).as_placebo(num_pairs)
        if placebo is None or not are_the_null:
            return placebo
        # The null shares their trees, which takes that part out of the error.
        witness = witness._replace(independent=self._scored(scores, blocks.of_sites))
        shared = Contrast(witness, blocks).as_placebo(num_pairs) or placebo
        error = min(shared.standard_error, placebo.standard_error)
        return placebo._replace(standard_error=error)

    def inflation(self, sensitivity: Sensitivity, block_size: float) -> float:
        """Of the variance of the sites' λ, when these pairs are its null."""
        blocks = Blocks(sensitivity.sites, block_size, self.pairs.sites)
        fraction = min(sensitivity.fraction, 0.99)  # at 1, scores have no bound
        _, alternative, ratios = sensitivity.tables.pooled_outcomes()
        scores = site_scores(sensitivity.tables.ratio, fraction)
        witness = Witness(
            _of_one_class(scores, np.ones(len(scores)), blocks.of_sites),
            self._scored(site_scores(self.tables.ratio, fraction), blocks.of_controls),
            _of_one_class(site_scores(ratios, fraction), alternative),
            np.ones(1),
        )
        return Contrast(witness, blocks).inflation()


def _of_one_class(
    scores: np.ndarray, weights: np.ndarray, block: np.ndarray | None = None
) -> Scored:
    block = np.full(len(scores), EXACT) if block is None else block
    return Scored(np.zeros(len(scores), np.int64), scores, weights, block)


def _of_levels(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    """The folded class of three counts' levels, which is set by the two lowest."""
    low = np.minimum(np.minimum(a, b), c)
    middle = a + b + c - low - np.maximum(np.maximum(a, b), c)
    return middle * (middle + 1) // 2 + low


def _rows_of_cells(n: int, min_count: int) -> Iterator[tuple[tuple, np.ndarray]]:
    """The cells in which every allele has enough copies, with their folded classes."""
    levels = NARROW.up_to(n)
    for b in range(min_count, n - 2 * min_count + 1):
        columns = slice(min_count, n - b - min_count + 1)
        yield (b, columns), _of_levels(levels[columns][::-1], levels[b], levels[columns])


def _expected_pairs(
    spectrum: np.ndarray, by_size: np.ndarray, min_count: int, num_classes: int
) -> np.ndarray:
    """By class, for this many pairs of each size. The spectrum is used up."""
    expected = np.zeros(num_classes)
    for n in range(len(spectrum) - 1, np.flatnonzero(by_size)[0] - 1, -1):
        if by_size[n]:
            shares = np.zeros(num_classes)
            for cells, classes in _rows_of_cells(n, min_count):
                shares += np.bincount(classes, spectrum[cells], num_classes)
            expected += by_size[n] * shares / shares.sum()
        drop_genome(spectrum, n)
    return expected


def _scaled(array: np.ndarray, factors: np.ndarray, min_count: int) -> np.ndarray:
    result = array.copy()
    for cells, classes in _rows_of_cells(len(array) - 1, min_count):
        result[cells] *= factors[classes]
    return result


def reweighted(history: BranchSums, pairs: Pairs, min_count: int) -> BranchSums:
    """The history's sums, with the pairs' own share in each class."""
    (n,) = history.sample_sizes
    counts = pairs.sites.counts[:, 0]
    num_classes = int(_of_levels(*NARROW.of(np.full(3, n)))) + 1
    classes = _of_levels(*NARROW.of(counts.T))
    seen = np.bincount(classes, pairs.weight, num_classes).clip(0)
    by_size = np.bincount(counts.sum(axis=1), pairs.weight, n + 1).clip(0)
    factors = np.ones(num_classes)
    for _ in range(_ROUNDS if by_size[:n].any() else 1):
        spectrum = _scaled(history.nested + history.nonnested, factors, min_count)
        unscaled = _expected_pairs(spectrum, by_size, min_count, num_classes) / factors
        factors = (seen + _PRIOR_PAIRS) / (unscaled + _PRIOR_PAIRS)
    return dataclasses.replace(
        history,
        nested=_scaled(history.nested, factors, min_count),
        nonnested=_scaled(history.nonnested, factors, min_count),
    )
