"""Random subsamples of the genomes at a site."""

import math

import numpy as np

from .._support.jit import kernel


def draw_subsample(
    counts: np.ndarray, sizes: np.ndarray | int, rng: np.random.Generator
) -> np.ndarray:
    """Draw without replacement from counts whose last axis is the alleles, a first."""
    drawn = np.zeros(counts.shape, np.int64)
    others = counts.sum(axis=-1)
    wanted = sizes
    for allele in range(1, counts.shape[-1]):
        others = others - counts[..., allele]
        drawn[..., allele] = rng.hypergeometric(counts[..., allele], others, wanted)
        wanted = wanted - drawn[..., allele]
    drawn[..., 0] = wanted
    return drawn


@kernel
def subsample_chances(
    n: int, b: int, c: int, size: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The counts of b and c among ``size`` of n genomes, and the chance of each.

    P(i, j) = C(n - b - c, size - i - j) C(b, i) C(c, j) / C(n, size).
    """
    log_a = _log_binomials(n - b - c, size)
    log_b = _log_binomials(b, size)
    log_c = _log_binomials(c, size)
    log_total = _log_binomials(n, size)[size]
    fewest = size - len(log_a) + 1
    outcomes = [
        (i, j)
        for i in range(len(log_b))
        for j in range(max(0, fewest - i), min(len(log_c), size - i + 1))
    ]
    chances = np.array(
        [
            math.exp(log_a[size - i - j] + log_b[i] + log_c[j] - log_total)
            for i, j in outcomes
        ]
    )
    counts = np.array(outcomes)
    return counts[:, 0], counts[:, 1], chances


@kernel
def _log_binomials(n: int, most: int) -> np.ndarray:
    """ln C(n, k) for k from 0 to min(n, most)."""
    result = np.zeros(min(n, most) + 1)
    for k in range(1, len(result)):
        result[k] = result[k - 1] + math.log((n - k + 1) / k)
    return result
