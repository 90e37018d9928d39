"""What the diallelic sites say of a null's spectrum, in units of λ.

Two mutations are nearly independent, so a factor on the diallelic spectrum applies once
to each new allele of a triallelic site.
"""

from typing import NamedTuple

import numpy as np

from ..._core.cells import Grid, to_cells
from ..._core.count_classes import DOUBLING
from ..._core.data.diallelic import DiallelicCounts, block_spectra
from ..._core.subsampling import draw_subsample
from ..._core.sums.branch_sums import BranchSums
from .linkage import MIN_BLOCKS, BlockLayout
from .sensitivity import Sensitivity

_NUM_DRAWS = 400_000  # of a joint spectrum's cells, which gives λ to about 0.002


class Residual(NamedTuple):
    shift: float
    variance: float


def _of_classes(
    slopes: np.ndarray, seen: np.ndarray, fitted: np.ndarray
) -> tuple[Residual, np.ndarray]:
    """The residual for unlinked sites, and the pull of one site in each class."""
    seen = seen + 0.5
    slopes = np.where(fitted > 0, slopes, 0)
    fitted = fitted * seen.sum() / max(fitted.sum(), np.finfo(float).tiny) + 0.5
    shift = float(slopes @ np.log(seen / fitted))
    pulls = slopes / seen - slopes.sum() / seen.sum()
    return Residual(shift, float((slopes**2 / seen).sum())), pulls


def _variance_between(labels: list, totals: np.ndarray) -> float:
    if len(set(labels)) < MIN_BLOCKS:
        return 0.0
    layout = BlockLayout(labels)
    totals = np.bincount(layout.numbers(labels), totals)
    return layout.variance(totals - totals.mean())


def pooled_residual(
    sensitivity: Sensitivity,
    diallelic: DiallelicCounts,
    expected: np.ndarray,
    min_count: int,
    block_size: float | None,
) -> Residual:
    """``expected`` is the null's spectrum, on any scale and folded if the counts are."""
    used = (np.arange(len(expected)) >= min_count) & (expected > 0)
    classes = DOUBLING.up_to(len(expected) - 1)
    size = classes[-1] + 1
    residual, pulls = _of_classes(
        sensitivity.by_class(sensitivity.classes, size),
        np.bincount(classes[used], diallelic.spectrum[used], size),
        np.bincount(classes[used], expected[used], size),
    )
    if block_size is None:
        return residual
    blocks = block_spectra(diallelic, block_size)
    assert blocks.spectra is not None
    totals = blocks.sites @ (blocks.spectra @ np.where(used, pulls[classes], 0))
    linked = _variance_between(blocks.labels, totals)
    return residual._replace(variance=max(residual.variance, linked))


def joint_residual(
    sensitivity: Sensitivity,
    diallelic: DiallelicCounts,
    sums: BranchSums,
    axes: list[int],
    min_count: int,
    block_size: float | None,
) -> Residual:
    """``axes`` are those of the sums for the data's populations."""
    sample = diallelic.by_population
    assert sample is not None
    counts = sample.counts.astype(np.int64)
    sizes = counts.sum(axis=2)
    whole = np.array(sums.sample_sizes)[axes]
    seen = _joint_class(counts[:, :, 1], sizes, min_count)
    seen[(sizes > whole).any(axis=1)] = 0

    rng = np.random.default_rng(0)
    keys, lengths = to_cells(sums.single)
    keys = rng.choice(keys, _NUM_DRAWS, p=lengths / lengths.sum())
    derived = Grid(sums.sample_sizes).counts(keys)[:, axes]
    drawn_sizes = np.minimum(rng.choice(sizes, _NUM_DRAWS), whole)
    drawn = draw_subsample(np.dstack([whole - derived, derived]), drawn_sizes, rng)
    fitted = _joint_class(drawn[:, :, 1], drawn_sizes, min_count)

    sites = sensitivity.sites.counts
    of_sites = [_joint_class(sites[:, :, k], sites.sum(axis=2), 1) for k in (1, 2)]
    size = max(seen.max(), fitted.max(), np.max(of_sites)) + 1
    is_used = np.arange(size) > 0
    residual, pulls = _of_classes(
        sensitivity.by_class(np.transpose(of_sites), size),
        np.bincount(seen, minlength=size) * is_used,
        np.bincount(fitted, minlength=size) * is_used,
    )
    variance = residual.variance
    if block_size is not None:
        places = (sample.position // block_size).astype(np.int64).tolist()
        labels = list(zip(sample.contig_index.tolist(), places, strict=True))
        variance = max(variance, _variance_between(labels, (pulls * is_used)[seen]))
    return Residual(
        residual.shift, variance + residual.variance * len(seen) / _NUM_DRAWS
    )


def _joint_class(copies: np.ndarray, sizes: np.ndarray, min_count: int) -> np.ndarray:
    """By the minor allele's count, and its population if it has one. 0 is not used."""
    is_major = 2 * copies.sum(axis=1) > sizes.sum(axis=1)
    copies = np.where(is_major[:, None], sizes - copies, copies)
    total = copies.sum(axis=1)
    is_private = copies.max(axis=1) == total
    place = np.where(is_private, 1 + copies.argmax(axis=1), 0)
    classes = 1 + DOUBLING.of(total) * (copies.shape[1] + 1) + place
    return np.where(total >= min_count, classes, 0)
