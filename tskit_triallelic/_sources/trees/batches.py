"""The mean over independent batches of replicates, and its Monte Carlo error."""

import dataclasses

import numpy as np

from ..._core.cells import Cells, Grid, merge
from ..._core.sums.branch_sums import BranchSums
from ..._core.sums.origin import Origin
from . import pairs
from .totals import PairTotals, layers_of

# Simulated sparse arrays are thinned to this many cells, which bounds their memory.
MAX_SIMULATED_CELLS = 1_000_000
_NUM_LEVELS = 15  # counts are grouped as 1, 2-3, 4-7 and so on, up to 2**14 - 1
_MAX_GROUPS = 256  # batches are pooled into these, ample for a variance
_NEGLIGIBLE_VARIANCE = 1e-12  # below it the two mechanisms differ by rounding only


class Batch:
    """The totals of some replicates, and a coarse spectrum for each mechanism.

    :param totals: Sums over the replicates, not yet divided by their number.
    :param num_replicates: The independent replicates summed.
    :param num_trees: The trees in them.
    """

    def __init__(self, totals: PairTotals, num_replicates: int, num_trees: int) -> None:
        self.num_replicates = num_replicates
        self.num_trees = num_trees
        self.cells = totals.tally.cells()
        self.uncoalesced = totals.uncoalesced
        grid = totals.grid
        # Row 0 is for independent mutations, and row 1 for simultaneous ones.
        self.coarse = np.zeros((2, _NUM_LEVELS**2))
        pair_layers = layers_of(self.cells, grid)[: pairs.SINGLE]
        for layer, (cells, values) in enumerate(pair_layers):
            _, b_keys, c_keys = grid.allele_keys(cells)
            b = grid.pooled(b_keys)
            c = grid.pooled(c_keys)
            if layer == pairs.NESTED:
                b = b - c
            low = _level(np.minimum(b, c))
            high = _level(np.maximum(b, c))
            is_triallelic = (b > 0) & (b + c < grid.n)
            mechanism = 1 if layer == pairs.SIBLINGS else 0
            self.coarse[mechanism] += np.bincount(
                low * _NUM_LEVELS + high, values * is_triallelic, _NUM_LEVELS**2
            )


def _level(counts: np.ndarray) -> np.ndarray:
    """The number of binary digits in each count."""
    return np.frexp(counts)[1]


class BatchMean:
    """Averages batches.

    :param grid: The sample sizes that the batches share.
    :param rng: If given, sparse totals are thinned with it as they grow.
    """

    def __init__(self, grid: Grid, rng: np.random.Generator | None = None) -> None:
        self._totals = PairTotals(grid)
        self._rng = rng
        self._num_batches = 0
        self._num_trees = 0
        self._num_unthinned = 0
        self._replicates = np.zeros(_MAX_GROUPS)
        self._coarse = np.zeros((_MAX_GROUPS, 2, _NUM_LEVELS**2))
        self._thinning_variance = 0.0

    def add(self, batch: Batch) -> None:
        """Add to the running totals.

        :param batch: Replicates that are independent of those added so far.
        """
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
        """Estimate, from the scatter of the batches, the two errors of ``Origin``.

        With p_i the chance of coarse class i, and r_i its likelihood ratio between
        the mechanisms, the error is sqrt(sum_i Var(p_i) / p_i). The equivalent sites
        are sum_i p_i (r_i - 1)**2 / Var(sum_i p_i r_i).
        """
        used = self._replicates > 0
        sizes = self._replicates[used]
        null, alternative = self._coarse[used].swapaxes(0, 1)
        mass = null.sum()
        if len(sizes) < 2 or not mass > 0 or not alternative.any():
            return None, None
        reached = null.any(axis=0)
        chance = null.sum(axis=0)[reached] / mass
        null = null[:, reached]
        ratio = alternative.sum(axis=0)[reached] / alternative.sum() / chance
        residuals = (null - np.outer(null.sum(axis=1), chance)) / mass
        weights = sizes.sum() / sizes / (len(sizes) - 1)
        error = float(np.sqrt((weights @ residuals**2 / chance).sum()))
        site_variance = chance @ (ratio - 1) ** 2
        if not site_variance > _NEGLIGIBLE_VARIANCE:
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
