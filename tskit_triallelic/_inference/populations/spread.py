"""How one rare allele's copies spread over the populations, as a Pólya urn.

Two alleles born at once spread as one allele with all their copies would. So the ratio
for counts x and y is P(x + y) / (P(x) P(y)), where P is the chance of an ordered sample.
The urn need not be true. It only sets the score.
"""

from typing import NamedTuple

import numpy as np

from ..._core.count_classes import NARROW
from ..._support.jit import inner_kernel, kernel
from .rows import Rows

_PRIOR_ALLELES = 10  # pad each class with alleles that fall as the genomes do
_CONCENTRATIONS = (0.02, 1000)  # from always in one population to no sign of any


class Spread(NamedTuple):
    """Arrays by the allele's number of copies."""

    rates: np.ndarray  # [copies, population]: alleles per genome, on any scale
    concentration: np.ndarray

    @classmethod
    def fitted(cls, alleles: np.ndarray, max_count: int) -> "Spread":
        """By the method of moments, in classes of the number of copies."""
        class_of = NARROW.up_to(max_count)
        copies = alleles[:, :, 1]
        total = copies.sum(axis=1)
        genomes = alleles.sum(axis=2)
        genomes = genomes / genomes.sum(axis=1, keepdims=True)
        padding = _PRIOR_ALLELES * (genomes.mean(axis=0) + 1e-9)
        rates, concentrations = [], []
        for index in range(class_of[-1] + 1):
            rows = class_of[total] == index
            seen = (copies[rows] / total[rows, None]).sum(axis=0)
            rates.append((seen + padding) / (genomes[rows].sum(axis=0) + padding))
            concentrations.append(
                _concentration(copies[rows], genomes[rows] * rates[-1])
            )
        return cls(np.array(rates)[class_of], np.array(concentrations)[class_of])

    def log_ratios(self, rows: Rows) -> np.ndarray:
        ratios = np.empty(len(rows.counts))
        _fill_log_ratios(np.ascontiguousarray(rows.counts), self, ratios)
        return ratios


def _concentration(copies: np.ndarray, weights: np.ndarray) -> float:
    """Two copies are in one population with chance (1 + α H) / (1 + α), H = Σ share²."""
    total = copies.sum(axis=1)
    if not (total > 1).any():
        return 1.0
    together = np.mean((copies * (copies - 1)).sum(axis=1) / (total * (total - 1)))
    by_chance = np.mean((weights**2).sum(axis=1) / weights.sum(axis=1) ** 2)
    excess = max(together - by_chance, np.finfo(float).eps)
    return float(np.clip((1 - together) / excess, *_CONCENTRATIONS))


@kernel(allocates=False)
def _fill_log_ratios(counts: np.ndarray, spread: Spread, ratios: np.ndarray) -> None:
    for row in range(len(counts)):
        both = _log_chance(counts[row], 1, 1, spread)
        first = _log_chance(counts[row], 1, 0, spread)
        second = _log_chance(counts[row], 0, 1, spread)
        ratios[row] = both - first - second


@inner_kernel
def _log_chance(counts: np.ndarray, with_b: int, with_c: int, spread: Spread) -> float:
    """Of drawing these copies in order, from an urn centred on the site's genomes."""
    total = 0
    for _, b, c in counts:
        total += with_b * b + with_c * c
    rates, concentration = spread.rates[total], spread.concentration[total]
    mass = 0.0
    for population, (a, b, c) in enumerate(counts):
        mass += (a + b + c) * rates[population]
    drawn = 0
    log_chance = 0.0
    for population, (a, b, c) in enumerate(counts):
        start = concentration * (a + b + c) * rates[population] / mass
        for earlier in range(with_b * b + with_c * c):
            log_chance += np.log((start + earlier) / (concentration + drawn))
            drawn += 1
    return log_chance
