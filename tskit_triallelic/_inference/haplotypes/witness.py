"""The haplotypes as a witness: the score is that of the length which carriers share.

The best score is learnt on half of the blocks and used on the other, so its noise
biases nothing. Each half's classes are therefore classes of their own.
"""

import math

import numpy as np

from ..._support.columns import rows_of
from ..controls.estimator import Scored, Witness, best_scores
from ..controls.rare_classes import (
    NUM_CLASSES,
    NUM_RARER,
    NUM_TOTALS,
    enrichment,
    rare_class,
)
from ..evidence import thresholds
from .sharing import MOST_UNITS, PAIR, SINGLE, SITE, Shared

#: The edges between classes of length. The last class is at the limit on both sides.
LENGTH_EDGES = 2 * MOST_UNITS * 0.999 * 2.0 ** (np.arange(-12, 1) * 0.75)
_NUM_LENGTHS = len(LENGTH_EDGES) + 1
# An ordinary allele falls on a clade in proportion to its stem, and older clades have
# longer stems. The mechanism has no such preference, so singles are weighted.
_YOUTH = 2.0 ** (0.75 * thresholds.YOUTH * np.arange(1 - _NUM_LENGTHS, 1))
_PRIOR_CONTROLS = 3


def with_controls(shared: Shared) -> Shared:
    """Without the sites whose counts hardly occur in the controls, as after a filter."""
    classes = rare_class(shared.rarer, shared.total)
    pairs, singles = (
        np.bincount(classes[shared.kind == kind], minlength=NUM_CLASSES)
        for kind in (PAIR, SINGLE)
    )
    fewest = np.minimum(pairs, singles[::NUM_RARER].repeat(NUM_RARER))
    return without_sites(shared, fewest[classes] < thresholds.FEWEST_CONTROLS)


def without_sites(shared: Shared, rows: np.ndarray) -> Shared:
    """Leave out the sites in these rows, and their controls."""
    is_kept = ~np.isin(shared.site, shared.site[rows & (shared.kind == SITE)])
    return rows_of(shared, is_kept)


class SharedLengths:
    """``block`` is each row's block."""

    def __init__(self, shared: Shared, block: np.ndarray, max_count: int) -> None:
        self._shared, self._block = shared, block
        self._half = block % 2
        self._classes = rare_class(shared.rarer, shared.total)
        self._lengths = np.searchsorted(LENGTH_EDGES, shared.length)
        shape = (2, 3, NUM_CLASSES, _NUM_LENGTHS)
        cells = self._half, shared.kind, self._classes, self._lengths
        counts = np.bincount(np.ravel_multi_index(cells, shape), None, math.prod(shape))
        self._counts = counts.reshape(shape).astype(float)
        # A single allele has only a total, and stands for every way of dividing it.
        singles = self._counts[:, SINGLE, ::NUM_RARER] * _YOUTH
        self._counts[:, SINGLE] = np.repeat(singles, NUM_RARER, axis=1)
        self._num_sites = self._counts[:, SITE].sum(axis=(0, 2))
        self._enrichment = enrichment(self._num_sites, max_count)
        ratios = np.array([_ratios(self._counts[1 - half]) for half in (0, 1)])
        self._scores = best_scores(ratios, self._enrichment[:, None])

    def witness(self, sites: np.ndarray, pairs: np.ndarray) -> Witness:
        """These rows, given as masks, beside the single alleles."""
        singles = np.flatnonzero(self._shared.kind == SINGLE)
        divisions = np.tile(np.arange(NUM_RARER), len(singles))
        singles = singles.repeat(NUM_RARER)
        simultaneous = self._scored(singles, divisions)
        return Witness(
            self._scored(sites),
            self._scored(pairs),
            simultaneous._replace(weight=_YOUTH[self._lengths[singles]]),
            np.tile(self._enrichment, 2),
        )

    def _scored(self, rows: np.ndarray, division: np.ndarray | int = 0) -> Scored:
        half, classes = self._half[rows], self._classes[rows] + division
        scores = self._scores[half, classes, self._lengths[rows]]
        group = half * NUM_CLASSES + classes
        return Scored(group, scores, np.ones(len(group)), self._block[rows])

    def site_log_ratios(self) -> np.ndarray:
        is_site = self._shared.kind == SITE
        ratios = _ratios(self._counts.sum(axis=0))
        return np.log(ratios[self._classes[is_site], self._lengths[is_site]])

    def profiles(self) -> np.ndarray:
        """[kind, length]: the shares of sites, and of controls with their counts."""
        by_class = _shares(self._counts.sum(axis=0))
        return _shares(np.einsum("c,kcl->kl", self._num_sites, by_class))


def _shares(counts: np.ndarray) -> np.ndarray:
    return counts / np.maximum(counts.sum(axis=-1, keepdims=True), np.finfo(float).tiny)


def _ratios(counts: np.ndarray) -> np.ndarray:
    """Singles over pairs by class and length, drawn towards the rest of their total."""
    pairs, singles = counts[PAIR], _shares(counts[SINGLE])
    by_total = pairs.reshape(NUM_TOTALS, NUM_RARER, -1).sum(axis=1)
    prior = _shares(by_total.repeat(NUM_RARER, axis=0) + singles + 1 / _NUM_LENGTHS)
    null = _shares(pairs + _PRIOR_CONTROLS * prior)
    return _shares(counts[SINGLE] + null) / null
