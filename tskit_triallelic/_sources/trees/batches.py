"""The mean over independent batches of replicates, and its Monte Carlo error."""

import dataclasses

import numpy as np

from ..._core.branch_sums import BranchSums
from ..._core.cells import Cells, Grid, merge
from ..._core.origin import Origin
from . import pairs
from .totals import PairTotals, layers_of

# Simulated sparse arrays are thinned to this many cells, which bounds their memory.
MAX_SIMULATED_CELLS = 1_000_000
_NUM_LEVELS = 15  # counts are grouped as 1, 2-3, 4-7 and so on
_MAX_GROUPS = 256


class Batch:
    """The totals of some replicates, and a coarse spectrum for each mechanism."""

    def __init__(self, totals: PairTotals, num_replicates: int, num_trees: int) -> None:
        self.num_replicates, self.num_trees = num_replicates, num_trees
        self.cells, self.uncoalesced = totals.tally.cells(), totals.uncoalesced
        grid = totals.grid
        self.coarse = np.zeros((2, _NUM_LEVELS**2))
        for layer, (cells, values) in enumerate(layers_of(self.cells, grid)[:3]):
            _, b, c = grid.allele_keys(cells)
            b, c = grid.pooled(b), grid.pooled(c)
            b = b - c if layer == pairs.NESTED else b
            low, high = np.frexp(np.minimum(b, c))[1], np.frexp(np.maximum(b, c))[1]
            self.coarse[int(layer == pairs.SIBLINGS)] += np.bincount(
                low * _NUM_LEVELS + high,
                values * ((b > 0) & (b + c < grid.n)),
                _NUM_LEVELS**2,
            )


class BatchMean:
    """Averages batches. With an ``rng``, sparse totals are thinned as they grow."""

    def __init__(self, grid: Grid, rng: np.random.Generator | None = None) -> None:
        self._totals, self._rng = PairTotals(grid), rng
        self._num_batches = self._num_trees = self._num_unthinned = 0
        self._replicates = np.zeros(_MAX_GROUPS)
        self._coarse = np.zeros((_MAX_GROUPS, 2, _NUM_LEVELS**2))
        self._thinning_variance = 0.0

    def add(self, batch: Batch) -> None:
        self._totals.tally.add(*batch.cells)
        self._totals.uncoalesced |= batch.uncoalesced
        group = self._num_batches % _MAX_GROUPS
        self._replicates[group] += batch.num_replicates
        self._coarse[group] += batch.coarse
        self._num_batches += 1
        self._num_trees += batch.num_trees
        self._num_unthinned += len(batch.cells[0])
        if self._num_unthinned > MAX_SIMULATED_CELLS:
            self._thin()

    def _thin(self) -> None:
        self._num_unthinned = 0
        totals = self._totals
        if self._rng is None or totals.tally.dense is not None:
            return
        kept = []
        for layer, part in enumerate(layers_of(totals.tally.cells(), totals.grid)):
            cells, values, variance = _thinned(part, self._rng)
            kept.append((cells + layer * totals.layer_size, values))
            if layer < pairs.SIBLINGS:
                self._thinning_variance += variance
        totals.tally.replace(*merge(kept))

    def branch_sums(
        self, populations: tuple[str, ...] | None, source: Origin
    ) -> BranchSums:
        """Finish the mean. No batch can be added afterwards.

        :param populations: The name of each axis, or ``None``.
        :param source: What the batches do not know, such as the sampling.
        :return: The mean over replicates, with counts and errors added to ``source``.
        """
        self._thin()
        num_replicates = int(self._replicates.sum())
        self._totals.tally.scale(1 / num_replicates)
        error, equivalent_sites = self._errors()
        origin = dataclasses.replace(
            source,
            num_trees=self._num_trees,
            num_replicates=num_replicates,
            monte_carlo_error=error,
            equivalent_sites=equivalent_sites,
            uncoalesced=self._totals.uncoalesced,
        )
        return self._totals.branch_sums(populations, origin)

    def _errors(self) -> tuple[float | None, float | None]:
        """Estimate, from the scatter of the batches, the two errors of ``Origin``."""
        used = self._replicates > 0
        sizes, (null, alternative) = (
            self._replicates[used],
            self._coarse[used].swapaxes(0, 1),
        )
        mass = null.sum()
        if len(sizes) < 2 or not mass > 0 or not alternative.any():
            return None, None
        reached = null.any(axis=0)
        null, chance = null[:, reached], null.sum(axis=0)[reached] / mass
        ratio = alternative.sum(axis=0)[reached] / alternative.sum() / chance
        residuals = (null - np.outer(null.sum(axis=1), chance)) / mass
        weights = sizes.sum() / sizes / (len(sizes) - 1)
        error = float(np.sqrt((weights @ residuals**2 / chance).sum()))
        site_variance = chance @ (ratio - 1) ** 2
        if not site_variance > 1e-12:
            return error, None
        share = weights @ (residuals @ ratio) ** 2 / site_variance
        share += self._thinning_variance / mass**2
        return error, float(1 / share) if share > 0 else None


def _thinned(
    part: Cells, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, float]:
    """Priority sampling: heavy cells stay as they are, and no sum is biased."""
    cells, values = part
    excess = len(cells) - MAX_SIMULATED_CELLS
    if excess <= 0:
        return cells, values, 0.0
    priorities = values / (1 - rng.random(len(values)))
    threshold = np.partition(priorities, excess - 1)[excess - 1]
    keep = priorities > threshold
    variance = float((values * np.maximum(threshold - values, 0)).sum())
    return cells[keep], np.maximum(values[keep], threshold), variance
