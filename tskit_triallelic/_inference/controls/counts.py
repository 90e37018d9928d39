"""The counts as a witness: pairs against a null's spectrum, and as the null itself."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._core.count_classes import NARROW
from ..._core.data.neighbours import REACH
from ..._core.sums.branch_sums import BranchSums
from ..evidence.values import Placebo
from ..likelihood.linkage import Blocks, automatic_block_size
from ..likelihood.mixture import site_scores
from ..likelihood.observation import Observation
from ..likelihood.sensitivity import Sensitivity
from ..likelihood.tables import Tables
from ..nulls.prediction import NullKind, Prediction
from .estimator import EXACT, Contrast, Scored, Witness, best_scores
from .pairs import Pairs

_REACHES_PER_BLOCK = 4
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

    def placebo(self, kind: NullKind) -> Placebo | None:
        """λ with pairs in the place of the sites.

        All the pairs would agree with a null made from them. So there it is the nearest
        third, which shows whether distance matters.
        """
        pairs = self.pairs
        block_size = automatic_block_size(pairs.sites)
        if block_size is None:
            return None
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
        if not are_the_null:
            return placebo
        # The null shares their trees, which takes that part out of the error.
        witness = witness._replace(independent=self._scored(scores, blocks.of_sites))
        error = Contrast(witness, blocks).as_placebo(num_pairs).standard_error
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


def _class_shares(sums: BranchSums, min_count: int, num_classes: int) -> np.ndarray:
    shares = np.zeros(num_classes)
    for cells, classes in _rows_of_cells(sums.sample_sizes[0], min_count):
        values = sums.nested[cells] + sums.nonnested[cells]
        shares += np.bincount(classes, values, num_classes)
    return shares / shares.sum()


def reweighted(history: BranchSums, pairs: Pairs, min_count: int) -> BranchSums:
    """The history's sums, with the pairs' own share in each class."""
    (n,) = history.sample_sizes
    num_classes = int(_of_levels(*NARROW.of(np.full(3, n)))) + 1
    classes = _of_levels(*NARROW.of(pairs.sites.counts[:, 0].T))
    seen = np.bincount(classes, pairs.weight, num_classes).clip(0)
    as_for_pairs = history.project(pairs.sites.sampling.sample_sizes)
    expected = seen.sum() * _class_shares(as_for_pairs, min_count, num_classes)
    factors = (seen + _PRIOR_PAIRS) / (expected + _PRIOR_PAIRS)
    nested, nonnested = history.nested.copy(), history.nonnested.copy()
    for cells, classes in _rows_of_cells(n, min_count):
        nested[cells] *= factors[classes]
        nonnested[cells] *= factors[classes]
    return dataclasses.replace(history, nested=nested, nonnested=nonnested)
