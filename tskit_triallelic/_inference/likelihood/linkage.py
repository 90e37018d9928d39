"""Linked sites: noticing them, and the blocks that allow for them."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from ..._core.data.diallelic import Block
from ..._core.data.sites import Sites
from ..._support import checks
from ..._support.naming import as_typed
from .mixture import best_fraction
from .tables import NUM_CLASSES

MIN_BLOCKS = 10
_AUTOMATIC_BLOCKS = 30  # so few widen an interval by about 5%


@dataclasses.dataclass(frozen=True)
class Places:
    """Where some sites or controls are."""

    contig: np.ndarray
    position: np.ndarray

    def __len__(self) -> int:
        return len(self.position)


Placed = Sites | Places


def gaps_before(sites: Placed) -> tuple[np.ndarray, np.ndarray]:
    """The sites' order along the genome, and the bases from each to the next."""
    assert sites.position is not None
    contigs = np.zeros(len(sites), np.int64)
    if sites.contig is not None:
        contigs = np.unique(sites.contig, return_inverse=True)[1]
    order = np.lexsort((sites.position, contigs))
    same_contig = np.diff(contigs[order]) == 0
    return order, np.where(same_contig, np.diff(sites.position[order]), np.inf)


def block_labels(sites: Placed, block_size: float) -> list[Block]:
    """Each site's contig, and the number of its block along that contig."""
    labels, run = _runs_of_blocks(sites, block_size)
    return [labels[index] for index in run.tolist()]


def _runs_of_blocks(sites: Placed, block_size: float) -> tuple[list[Block], np.ndarray]:
    """The block of each run of consecutive sites, and each site's run."""
    block_size = checks.positive("block_size", block_size)
    if sites.position is None:
        name = as_typed("block_size")
        raise ValueError(
            f"{name} needs the sites' positions, and these sites have none. Give "
            f"position, or leave {name} out."
        )
    contigs = np.full(len(sites), "") if sites.contig is None else sites.contig
    numbers = (sites.position // block_size).astype(np.int64)
    is_new = np.append(True, (contigs[1:] != contigs[:-1]) | (np.diff(numbers) != 0))
    labels = zip(contigs[is_new].tolist(), numbers[is_new].tolist(), strict=True)
    return list(labels), np.cumsum(is_new) - 1


def automatic_block_size(sites: Placed, *, by_worth: bool = False) -> float | None:
    """The longest round length that leaves enough blocks, or ``None`` if none does.

    Longer blocks are always safe against linkage, and cost only degrees of freedom.

    :param by_worth: Count blocks of uneven size as the even ones that they are worth.
    """
    if sites.position is None or len(sites) < MIN_BLOCKS or not sites.position.any():
        return None
    wanted = max(MIN_BLOCKS, min(_AUTOMATIC_BLOCKS, len(sites) // 2))
    order, gaps = gaps_before(sites)
    starts_contig, positions = np.isinf(gaps), sites.position[order]
    top = math.floor(math.log10(sites.position.max())) + 1
    sizes = [m * 10.0**power for power in range(top, top - 12, -1) for m in (5, 2, 1)]
    past_the_end = [size for size in sizes if size > sites.position.max()]
    for size in sizes[len(past_the_end) - 1 :]:
        starts_block = np.diff(positions // size) != 0
        in_blocks = np.bincount(np.append(0, np.cumsum(starts_contig | starts_block)))
        if (_worth(in_blocks) if by_worth else len(in_blocks)) >= wanted:
            return size
    return None


def _worth(sizes: np.ndarray) -> float:
    """Blocks of uneven size are worth fewer even ones."""
    return float(sizes.sum() ** 2 / (sizes**2).sum())


class BlockLayout:
    """Blocks in their order along the genome, and the variance of totals over them."""

    def __init__(self, labels: Sequence[Block]) -> None:
        self.labels = sorted(set(labels))
        self.count = len(self.labels)
        if self.count < MIN_BLOCKS:
            raise ValueError(
                f"{as_typed('block_size')} gives only {self.count} block(s) with sites, "
                f"and at least {MIN_BLOCKS} are needed. Use smaller blocks or more data."
            )
        self._numbers = {label: number for number, label in enumerate(self.labels)}
        self._adjoins_next = np.array(
            [(contig, place + 1) in self._numbers for contig, place in self.labels[:-1]]
        )

    def numbers(self, labels: Sequence[Block]) -> np.ndarray:
        return np.array([self._numbers[label] for label in labels], np.int64)

    def variance(self, totals: np.ndarray) -> float:
        """Of the sum of centred ``totals``: their squares, and any positive covariance
        of neighbours, which is linkage across the border between them."""
        neighbours = 2 * (totals[:-1] * totals[1:]) @ self._adjoins_next
        return float(totals @ totals + max(neighbours, 0.0))


class Blocks:
    """The blocks of a test's triallelic sites, and of any controls that lie apart."""

    def __init__(
        self, sites: Placed, block_size: float, controls: Placed | None = None
    ) -> None:
        groups = [sites] if controls is None else [sites, controls]
        runs = [_runs_of_blocks(group, block_size) for group in groups]
        self.layout = BlockLayout([label for labels, _ in runs for label in labels])
        numbers = [self.layout.numbers(labels)[run] for labels, run in runs]
        self.of_sites, self.of_controls = numbers[0], numbers[-1]
        self.count = self.layout.count
        self.block_size = block_size
        self._sizes = np.bincount(self.of_sites, minlength=self.count)
        self.degrees_of_freedom = max(_worth(self._sizes) - 1, 1)
        self._correction = 1 + 1 / self.degrees_of_freedom

    def variance(self, totals: np.ndarray) -> float:
        """Of the sum of the blocks' centred totals."""
        return self.layout.variance(totals) * self._correction

    def class_inflation(self, classes: np.ndarray) -> float:
        """The same ratio for the counts in the classes of fit, averaged over classes."""
        counts = np.zeros((self.count, NUM_CLASSES))
        np.add.at(counts, (self.of_sites, classes), 1)
        counts = counts[:, counts.any(axis=0)]
        shares = counts.sum(axis=0) / len(classes)
        scatter = ((counts - np.outer(self._sizes, shares)) ** 2 / shares).sum()
        if_unlinked = len(classes) * max(len(shares) - 1, 1)
        return max(1.0, scatter * self._correction / if_unlinked)

    def uncertainty(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Random factors for an inflation that is itself estimated, as in a t test."""
        return self.degrees_of_freedom / rng.chisquare(self.degrees_of_freedom, size)

    def fractions(
        self, ratios: np.ndarray, guess: float, size: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Estimates of λ from blocks drawn with replacement."""
        estimates = np.empty(size)
        for index in range(size):
            drawn = rng.integers(self.count, size=self.count)
            repeats = np.bincount(drawn, minlength=self.count).astype(float)
            estimates[index] = best_fraction(ratios, repeats[self.of_sites], guess)
        return estimates
