"""The populations as a witness: two alleles born at once are found in the same ones."""

import numpy as np

from ..._core.data.dataset import Dataset
from ..._core.data.neighbours import BAND_STARTS, REACH, Neighbours
from ..._support.columns import rows_of
from ..._support.feedback import describe_counts
from ..._support.naming import as_typed
from ..controls.estimator import Contrast, Scored, Witness, best_scores
from ..controls.rare_classes import MIN_SITES, NUM_CLASSES, enrichment
from ..evidence import thresholds
from ..evidence.values import Placebo
from ..likelihood.linkage import (
    MIN_BLOCKS,
    Blocks,
    Places,
    automatic_block_size,
    block_labels,
)
from . import rows
from .rows import Rows
from .spread import Spread

#: Pairs from this far apart stand for independent mutations.
FAR = BAND_STARTS[-1]
# Scores are rounded, so that the draws for the p-value have few outcomes.
_STEPS_PER_E_FOLD = 4
_MOST_LOG_RATIO = 5


class PopulationSharing:
    """The sites that have controls, with all that is needed to score them."""

    def __init__(
        self,
        data: Dataset,
        neighbours: Neighbours,
        max_count: int,
        block_size: float | None,
    ) -> None:
        self._neighbours, self._max_count = neighbours, max_count
        is_far = neighbours.distance >= FAR
        self._far = rows.side_by_side(neighbours, is_far)
        #: Above 1 if rarer alleles were filtered from the diallelic sites.
        self.min_count = int(self._far.copies.min(initial=max_count))
        self.pairs = self._rare(rows.overlaid(neighbours, is_far))
        singles = rows.single_alleles(self._far, max_count)
        self.num_singles = int((singles.copies[:, 0] > 1).sum())
        self._splits = self._rare(rows.split_at_random(singles))
        self.sites, self.skipped = self._with_controls(data)
        self._spread = Spread.fitted(rows.every_allele(data, max_count), max_count)
        self._simultaneous_ratios = self._spread.log_ratios(self._splits)
        self.site_log_ratios = self._spread.log_ratios(self.sites)
        self.places = _places(data, self.sites.source)
        self.blocks = _blocks(self.places, neighbours, block_size)

    def _rare(self, found: Rows) -> Rows:
        return rows_of(found, found.are_within(self.min_count, self._max_count))

    def _with_controls(self, data: Dataset) -> tuple[Rows, dict[str, int]]:
        every = rows.of_sites(data)
        is_rare = every.are_within(1, self._max_count)
        is_unfiltered = every.are_within(self.min_count, self._max_count)
        pairs, splits = (
            np.bincount(controls.classes, controls.weight, NUM_CLASSES)
            for controls in (self.pairs, self._splits)
        )
        has_controls = np.minimum(pairs, splits) >= thresholds.FEWEST_CONTROLS
        is_used = is_unfiltered.copy()
        is_used[is_unfiltered] = has_controls[every.classes[is_unfiltered]]
        sizes = [len(is_rare), is_rare.sum(), is_unfiltered.sum(), is_used.sum()]
        why = (
            f"the rarer alleles have more than {self._max_count} copies",
            "an allele is rarer than the file's diallelic ones",
            "too few neighbours have the same counts",
        )
        skipped = dict(zip(why, (-np.diff(sizes)).tolist(), strict=True))
        skipped = {reason: count for reason, count in skipped.items() if count}
        if sizes[-1] < MIN_SITES:
            raise ValueError(
                "There are too few triallelic sites for the population test: "
                f"{sizes[-1]}, and {MIN_SITES} are needed. Use more of the genome, in a "
                "file that has its multi-allelic sites and was not thinned, or raise "
                f"{as_typed('max_count')}. Skipped: {describe_counts(skipped) or 0}."
            )
        return rows_of(every, is_used), skipped

    def contrast(self, without: int | None = None) -> Contrast:
        """Of the sites. Alleles private to the population ``without`` score nothing."""
        return self._contrast(self.sites, self.blocks.of_sites, self.pairs, without)

    def at_distance(self, nearest: int, furthest: int, as_sites: bool) -> Placebo | None:
        """λ for pairs of neighbours in the place of the sites.

        :param as_sites: Lay them over one another. That drops those with the same
            carriers, which are what an event at two bases leaves.
        """
        distance = self._neighbours.distance
        view = rows.overlaid if as_sites else rows.side_by_side
        is_chosen = (distance >= nearest) & (distance <= furthest)
        near = self._rare(view(self._neighbours, is_chosen))
        if len(near.weight) < MIN_SITES:
            return None
        far = self.pairs if as_sites else self._rare(self._far)
        contrast = self._contrast(near, self.blocks.of_controls[near.source], far, None)
        return contrast.as_placebo(len(np.unique(near.source)))

    def _contrast(
        self, sites: Rows, block: np.ndarray, pairs: Rows, without: int | None
    ) -> Contrast:
        by_class = np.bincount(sites.classes, sites.weight, NUM_CLASSES).clip(0)
        enriched = enrichment(by_class, self._max_count)

        def scored(found: Rows, block: np.ndarray, log_ratios: np.ndarray) -> Scored:
            steps = np.round(_STEPS_PER_E_FOLD * log_ratios) / _STEPS_PER_E_FOLD
            ratios = np.exp(steps.clip(-_MOST_LOG_RATIO, _MOST_LOG_RATIO))
            if without is not None:
                ratios[_is_private(found, without)] = 1
            classes = found.classes
            scores = best_scores(ratios, enriched[classes])
            return Scored(classes, scores, found.weight, block)

        of_pairs, splits = self.blocks.of_controls, self._splits
        witness = Witness(
            scored(sites, block, self._spread.log_ratios(sites)),
            scored(pairs, of_pairs[pairs.source], self._spread.log_ratios(pairs)),
            scored(splits, of_pairs[splits.source], self._simultaneous_ratios),
            enriched,
        )
        return Contrast(witness, self.blocks)

    def surplus_by_population(self) -> np.ndarray:
        """Of the sites that are private to each, in standard errors.

        It is judged among the private sites, beyond what either control would give.
        """
        sites, pairs, splits = map(
            _private_by_class, (self.sites, self.pairs, self._splits)
        )
        shares = [x / x.sum(axis=1, keepdims=True).clip(1) for x in (pairs, splits)]
        chances = np.maximum(*shares).clip(0, 1)
        num_private = sites.sum(axis=1)
        variance = num_private @ (chances * (1 - chances))
        return (sites.sum(axis=0) - num_private @ chances) / np.sqrt(variance + 1)

    def shares_in_one_population(self) -> np.ndarray:
        """In the rarest class of sites: of them, of pairs, and of single alleles."""
        rarest = self.sites.classes.min()
        shares = []
        for found in (self.sites, self.pairs, self._splits):
            found = rows_of(found, found.classes == rarest)
            is_in_one = found.counts[:, :, 1:].any(axis=2).sum(axis=1) == 1
            shares.append((np.average(is_in_one, weights=found.weight), len(is_in_one)))
        return np.array(shares)


def _blocks(sites: Places, neighbours: Neighbours, block_size: float | None) -> Blocks:
    """An allele is in many pairs, and they must fall in one block or two that adjoin."""
    pairs = Places(neighbours.contig, neighbours.position)
    if block_size is None:
        block_size = max(automatic_block_size(sites, by_worth=True) or 0, REACH)
        if len(set(block_labels(pairs, block_size))) < MIN_BLOCKS:
            raise ValueError(
                "There are too few sites for the population test: its controls lie in "
                f"under {MIN_BLOCKS} stretches of {block_size:,.10g} bases. Use more of "
                "the genome, such as several genes together."
            )
    return Blocks(sites, block_size, pairs)


def _is_private(found: Rows, population: int) -> np.ndarray:
    return found.counts[:, population, 1:].sum(axis=1) == found.copies.sum(axis=1)


def _private_by_class(found: Rows) -> np.ndarray:
    """[class, population]: the rows whose copies are all in that population."""
    classes = found.classes
    columns = [
        np.bincount(classes, found.weight * _is_private(found, population), NUM_CLASSES)
        for population in range(found.counts.shape[1])
    ]
    return np.column_stack(columns)


def _places(data: Dataset, source: np.ndarray) -> Places:
    sites, four = data.sites, data.four_allele_sites
    assert sites.position is not None
    contig = np.full(len(sites), "") if sites.contig is None else sites.contig
    position = sites.position
    if four is not None and len(four.position):
        contig, position = (
            np.append(contig, four.contig),
            np.append(position, four.position),
        )
    return Places(contig[source], position[source])
