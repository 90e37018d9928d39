"""Signs, in the sites themselves, of errors, filters and further mutations."""

import math
from typing import NamedTuple

import numpy as np

from ..._core.data.dataset import Dataset
from ..._core.data.diallelic import DiallelicCounts, fold
from ..._core.data.diallelic_tally import NUM_CLASSES
from ..likelihood.linkage import MIN_BLOCKS, BlockLayout
from . import thresholds

_IS_TRANSITION = np.eye(4, dtype=bool)[[2, 3, 0, 1]]
_BY_CHANCE = 1 / 3  # the share of transitions among random errors


def changes_from_commoner(diallelic: DiallelicCounts) -> np.ndarray:
    """Sites by class of minor count, commoner base and rarer base."""
    minor, major = np.split(diallelic.tally.changes, [NUM_CLASSES // 2])
    return minor + major.mT


def repeat_chance(changes: np.ndarray) -> float:
    """The chance that two mutations of one base give the same new base."""
    rows = changes + 0.5 * (1 - np.eye(4))
    return float(((rows**2).sum(axis=1) / rows.sum(axis=1)).sum() / rows.sum())


class FalseShare(NamedTuple):
    share: float
    error: float

    @property
    def is_clear(self) -> bool:
        return self.share > max(thresholds.FEW_FALSE, thresholds.CLEAR * self.error)


def false_share(data: Dataset, count: int) -> FalseShare:
    """The share of alleles with this many copies that are errors, from transitions.

    Errors ignore P, so they dilute the transitions that slightly commoner alleles show.
    """
    assert data.diallelic is not None
    if count >= thresholds.COMPARED_COUNTS:
        return FalseShare(0.0, math.inf)
    changes = changes_from_commoner(data.diallelic)
    own = changes[count]
    others = changes[count + 1 : count + thresholds.COMPARED_COUNTS].sum(axis=0)
    if not own.any() or not others.any():
        return FalseShare(0.0, math.inf)
    # Sites where one change happened twice are rich in transitions. They are as common
    # as triallelic sites times the odds of a repeat, with the same total of copies.
    repeat = repeat_chance(others)
    copies = np.sort(data.sites.counts.sum(axis=1))[:, :2].sum(axis=1)
    is_compared = (copies > count) & (copies < count + thresholds.COMPARED_COUNTS)
    repeated = min(is_compared.sum() * repeat / (1 - repeat) / others.sum(), 0.5)
    seen = others[_IS_TRANSITION].sum() / others.sum()
    true = (seen - repeated * min(seen**2 / repeat, 1)) / (1 - repeated)
    contrast = true - _BY_CHANCE
    error = math.sqrt(seen * (1 - seen) * (1 / own.sum() + 1 / others.sum()))
    if abs(contrast) <= thresholds.CLEAR * error:
        return FalseShare(0.0, math.inf)
    share = (true - own[_IS_TRANSITION].sum() / own.sum()) / contrast
    return FalseShare(float(np.clip(share, 0, 1)), error / abs(contrast))


def looks_filtered(data: Dataset, count: int) -> bool:
    """Whether alleles with this many copies are lacking, at either kind of site."""
    assert data.diallelic is not None
    spectrum = data.diallelic.spectrum
    if 2 * (count + 1) >= len(spectrum) - 1:
        return False
    return is_thin(spectrum, count) or lacks_third_alleles(data, count)


def is_thin(spectrum: np.ndarray, count: int) -> bool:
    """Whether fewer sites have this minor count than have higher ones."""
    classes = fold(spectrum)[count : len(spectrum) // 2]
    if len(classes) < 2 or not classes.any():
        return False
    here, higher = classes[:2]
    if len(classes) > thresholds.PLATEAU:
        runs = np.lib.stride_tricks.sliding_window_view(classes[1:], thresholds.PLATEAU)
        higher = max(higher, np.median(runs, axis=1).max())
    most = here + thresholds.CLEAR * math.sqrt(here + higher)
    return bool(here == 0 or most < thresholds.THIN_CLASS * higher)


def first_whole_count(spectrum: np.ndarray, start: int) -> int:
    """The first minor count, from ``start`` on, that no filter seems to have thinned."""
    count = start
    while is_thin(spectrum, count):
        count += 1
    return count


def lacks_third_alleles(data: Dataset, count: int) -> bool:
    assert data.diallelic is not None
    spectrum = fold(data.diallelic.spectrum)[count:]
    rarest = data.sites.counts.sum(axis=1).min(axis=1)
    if not spectrum.any():
        return False
    chance = 1 - (1 - spectrum[0] / spectrum.sum()) ** 2
    expected = (rarest >= count).sum() * chance
    least = expected - thresholds.CLEAR * math.sqrt(expected * (1 - chance))
    return bool(
        (rarest == count).sum() < min(thresholds.THIN_THIRD_ALLELES * expected, least)
    )


def third_mutation_share(data: Dataset) -> float:
    """Roughly the share of triallelic sites with a third mutation, if none nest.

    Three mutations give four alleles in a known share of cases. Where such sites are too
    few to count, even rates give a lower limit from the triallelic sites.
    """
    if data.diallelic is None or data.four_allele_sites is None or not data.sites:
        return 0.0
    rows = changes_from_commoner(data.diallelic).sum(axis=0) + 0.5 * (1 - np.eye(4))
    chances = (rows / rows.sum(axis=1, keepdims=True))[~np.eye(4, dtype=bool)].reshape(
        4, 3
    )
    three_of_two = 1 - (chances**2).sum(axis=1).mean()
    four_of_three = 6 * chances.prod(axis=1).mean()
    three_of_three = 1 - four_of_three - (chances**3).sum(axis=1).mean()
    num_sites = data.sites.num_sites
    num_four = len(data.four_allele_sites.counts)
    surely_four = max(num_four - math.sqrt(num_four), 0)
    from_four = surely_four / four_of_three * three_of_three / num_sites
    mean = 2 * num_sites / three_of_two / max(data.diallelic.num_sites, 1)
    odds = mean / 3 * three_of_three / three_of_two
    return float(min(max(from_four, odds / (1 + odds)), 1))


def blocks_are_too_short(layout: BlockLayout, totals: np.ndarray) -> bool:
    """Whether several blocks together show clearly more variance in centred totals."""
    starts = np.arange(0, layout.count, thresholds.MERGED_BLOCKS)
    if len(starts) < MIN_BLOCKS:
        return False
    squares = np.add.reduceat(totals, starts) ** 2
    error = squares.std() * np.sqrt(len(squares))
    return bool(squares.sum() > layout.variance(totals) + thresholds.CLEAR * error)
