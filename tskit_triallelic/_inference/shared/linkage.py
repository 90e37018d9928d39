"""Linked sites: noticing them, and the block bootstrap that allows for them."""

import numpy as np

from ..._core.sites import Sites
from ..._support import checks
from .mixture import best_fraction
from .tables import NUM_CLASSES

MIN_BLOCKS = 10
_CLOSE = 10_000


def _contig_numbers(sites: Sites) -> np.ndarray:
    if sites.contig is None:
        return np.zeros(sites.num_sites, np.int64)
    return np.unique(sites.contig, return_inverse=True)[1]


def linkage_warning(sites: Sites, consequence: str) -> list[str]:
    if sites.position is None:
        return []
    contigs = _contig_numbers(sites)
    order = np.lexsort((sites.position, contigs))
    close = (np.diff(contigs[order]) == 0) & (np.diff(sites.position[order]) < _CLOSE)
    if close.sum() <= max(2, sites.num_sites / 10):
        return []
    return [
        f"{close.sum():,} of {sites.num_sites:,} sites are within {_CLOSE:,} bases of "
        f"the one before, so they are probably linked and {consequence}"
    ]


def block_labels(sites: Sites, block_size: float) -> list[tuple[str, int]]:
    """Each site's contig, and the number of its block along that contig."""
    block_size = checks.positive("block_size", block_size)
    if sites.position is None:
        raise ValueError(
            "block_size needs the sites' positions, and these sites have none. Give "
            "position, or leave block_size out."
        )
    contigs = [""] * sites.num_sites if sites.contig is None else sites.contig.tolist()
    numbers = (sites.position // block_size).astype(np.int64).tolist()
    return list(zip(contigs, numbers, strict=True))


def check_num_blocks(num_blocks: int) -> None:
    if num_blocks < MIN_BLOCKS:
        raise ValueError(
            f"block_size gives only {num_blocks} block(s) with sites, and a block "
            f"bootstrap needs at least {MIN_BLOCKS}. Use smaller blocks or more data."
        )


class Blocks:
    def __init__(self, sites: Sites, block_size: float) -> None:
        labels = block_labels(sites, block_size)
        ordered = sorted(set(labels))
        numbers = {label: number for number, label in enumerate(ordered)}
        self._adjoins_next = np.array(
            [(contig, place + 1) in numbers for contig, place in ordered[:-1]]
        )
        self._block = np.array([numbers[label] for label in labels])
        self.count, self.block_size = len(numbers), block_size
        check_num_blocks(self.count)
        self._sizes = np.bincount(self._block)
        # Blocks of uneven size are worth fewer even ones.
        self.degrees_of_freedom = max(len(labels) ** 2 / (self._sizes**2).sum() - 1, 1)

    def _correction(self) -> float:
        return 1 + 1 / self.degrees_of_freedom

    def score_inflation(self, ratios: np.ndarray, fraction: float) -> float:
        """The score's variance when blocks are resampled, over that when sites are.

        Linkage across the boundaries of blocks adds their neighbours' covariance.
        """
        scores = (ratios - 1) / (1 - fraction + fraction * ratios)
        scores -= scores.mean()
        totals = np.bincount(self._block, scores)
        neighbours = max(0.0, 2 * (totals[:-1] * totals[1:]) @ self._adjoins_next)
        between = (totals @ totals + neighbours) * self._correction()
        return max(1.0, float(between / (scores @ scores + 1e-300)))

    def class_inflation(self, classes: np.ndarray) -> float:
        """The same for the counts in the classes of fit, averaged over classes."""
        counts = np.bincount(
            self._block * NUM_CLASSES + classes, minlength=self.count * NUM_CLASSES
        )
        counts = counts.reshape(self.count, NUM_CLASSES)
        counts = counts[:, counts.any(axis=0)]
        shares = counts.sum(axis=0) / len(classes)
        scatter = ((counts - np.outer(self._sizes, shares)) ** 2 / shares).sum()
        return max(
            1.0, scatter * self._correction() / len(classes) / max(len(shares) - 1, 1)
        )

    def uncertainty(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Random factors for an inflation that is itself estimated, as in a t test."""
        return self.degrees_of_freedom / rng.chisquare(self.degrees_of_freedom, size)

    def fractions(
        self, ratios: np.ndarray, guess: float, size: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Estimates of λ from blocks drawn with replacement."""
        estimates = np.empty(size)
        for index in range(size):
            repeats = np.bincount(
                rng.integers(self.count, size=self.count), minlength=self.count
            )
            estimates[index] = best_fraction(
                ratios, repeats.astype(float)[self._block], guess
            )
        return estimates
