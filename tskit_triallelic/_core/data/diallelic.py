"""Diallelic sites: their spectrum, and the changes from which P is estimated."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from ..._support.columns import starts_run
from ..._support.feedback import Report, skipped_rows, warn
from ..._support.jit import kernel
from ..._support.row_counts import RowCounts
from .by_population import ByPopulation
from .diallelic_tally import NUM_CLASSES, DiallelicTally, frequency_class
from .sampling import Sampling

Block = tuple[str, int]  # a contig, and the block's number along it
#: "unique" is for models in which every mutation makes an allele never seen before.
Alphabet = Literal["bases", "unique", "other"]
TOO_FEW_GENOMES = "fewer genomes than sample_size"
_SHARE_OF_SITES_KEPT = 0.9
_NEGLIGIBLE_CHANCE = 1e-18  # relative to the likeliest count


class BlockSpectra(NamedTuple):
    """Block i has the spectrum ``sites[i] @ spectra``."""

    block_size: float
    labels: list[Block]
    sites: np.ndarray  # [block, class]
    spectra: np.ndarray | None  # [class, derived count]; None if classes are counts


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class DiallelicCounts(Report):
    """The diallelic sites of a data set, with its populations pooled."""

    #: Sites by derived count, of length n + 1. By minor count if ``folded``.
    spectrum: np.ndarray
    #: Sites by ancestral (row) and derived base, in the order A, C, G, T.
    changes: np.ndarray
    #: Sites with two alleles, or the number expected in ``sample_size`` if it was given.
    num_sites: float
    #: Whether the ancestral alleles are unknown.
    folded: bool
    #: The sites not used, by reason.
    skipped: dict[str, int]
    #: The length of ``blocks``, or ``None``.
    block_size: float | None
    #: The spectrum of each block, by contig and number, if ``block_size`` was given.
    blocks: dict[Block, np.ndarray]
    #: How the genomes were sampled.
    sampling: Sampling
    #: The number of genomes that was asked for, or ``None``.
    sample_size: int | None
    #: What kind of names the alleles have.
    alphabet: Alphabet
    #: The counts behind the spectrum, from which any block can be made.
    tally: DiallelicTally
    #: A sample of the sites with their counts in each population, if there are several.
    by_population: ByPopulation | None = None

    def _title(self) -> str:
        return "Diallelic sites, folded" if self.folded else "Diallelic sites"

    def _rows(self) -> list[tuple[str, str]]:
        return [
            ("Sites", f"{self.num_sites:,.0f}"),
            ("Genomes", f"{len(self.spectrum) - 1:,}"),
            *skipped_rows(self.skipped),
        ]


def counts_of_tally(
    tally: DiallelicTally,
    sampling: Sampling,
    skipped: Mapping[str, int],
    *,
    folded: bool,
    sample_size: int | None = None,
    alphabet: Alphabet = "bases",
    by_population: ByPopulation | None = None,
) -> DiallelicCounts:
    """Project the tally to ``sample_size``, or to the most that most sites have."""
    n, derived, sites = tally.totals.table()
    size = _default_size(n, sites) if sample_size is None else sample_size
    if len(n) and n.max() < size:
        raise ValueError(
            f"No diallelic site has {size:,} genomes; the most is {n.max():,}. Ask for "
            "fewer."
        )
    spectrum = _spectra(np.zeros_like(n), n, derived, sites, 1, size, folded)[0]
    skipped = {**skipped, TOO_FEW_GENOMES: int(sites[n < size].sum())}
    changes = tally.changes.sum(axis=0)
    return DiallelicCounts(
        spectrum=spectrum,
        changes=np.zeros_like(changes) if folded else changes,
        num_sites=int(sites.sum()) if sample_size is None else float(spectrum.sum()),
        folded=folded,
        skipped={why: count for why, count in skipped.items() if count},
        block_size=tally.block_size,
        blocks=_exact_blocks(tally, size, folded),
        sampling=sampling,
        sample_size=sample_size,
        alphabet=alphabet,
        tally=tally,
        by_population=by_population,
    )


def warn_if_projected(counts: DiallelicCounts) -> None:
    left_out = counts.skipped.get(TOO_FEW_GENOMES)
    if left_out and counts.sample_size is None:
        warn(
            "Sample sizes differ, so the diallelic spectrum is projected to "
            f"{len(counts.spectrum) - 1:,} genomes, without the {left_out:,} sites that "
            "have fewer."
        )


def _default_size(n: np.ndarray, sites: np.ndarray) -> int:
    if len(n) == 0:
        return 2
    share = 1 - _SHARE_OF_SITES_KEPT
    return int(np.quantile(n, share, weights=sites, method="inverted_cdf"))


def _labelled(
    tally: DiallelicTally, contig: np.ndarray, place: np.ndarray
) -> tuple[list[Block], np.ndarray]:
    """The distinct blocks among sorted rows, and the index of each row's block."""
    is_new = starts_run(contig, place)
    names = list(tally.contigs)
    firsts = zip(contig[is_new].tolist(), place[is_new].tolist(), strict=True)
    return [(names[index], number) for index, number in firsts], np.cumsum(is_new) - 1


def _exact_blocks(
    tally: DiallelicTally, size: int, folded: bool
) -> dict[Block, np.ndarray]:
    table = tally.blocks.table()
    contig, place, n, derived, sites = table[:, table[2] >= size]
    labels, block = _labelled(tally, contig, place)
    spectra = _spectra(block, n, derived, sites, len(labels), size, folded)
    return dict(zip(labels, spectra, strict=True))


def block_spectra(counts: DiallelicCounts, block_size: float) -> BlockSpectra:
    """The spectra of blocks, whose length is rounded up to a whole number of bins.

    A site stands for the mean spectrum of its class, so the blocks sum to the total.
    """
    tally = counts.tally
    width, (contig, place, classes, sites) = tally.bins()
    bins_per_block = math.ceil(round(block_size / width, 6)) or 1
    used, column = np.unique(classes, return_inverse=True)
    by_block = RowCounts(3)
    by_block.add(contig, place // bins_per_block, column, counts=sites)
    contig, place, column, sites = by_block.table()
    labels, block = _labelled(tally, contig, place)
    matrix = np.zeros((len(labels), len(used)))
    matrix[block, column] = sites

    n, derived, totals = tally.totals.table()
    size = len(counts.spectrum) - 1
    classes = frequency_class(n, derived)
    spectra = _spectra(classes, n, derived, totals, NUM_CLASSES, size, counts.folded)
    spectra = spectra[used] / matrix.sum(axis=0)[:, None]
    return BlockSpectra(bins_per_block * width, labels, matrix, spectra)


def projected_spectrum(spectrum: np.ndarray, size: int) -> np.ndarray:
    """What a subsample of ``size`` genomes would show, with the ends left at zero."""
    n = len(spectrum) - 1
    if size == n:
        return spectrum
    counts = np.arange(1, n)
    sizes = np.full(n - 1, n)
    return _spectra(0 * counts, sizes, counts, spectrum[1:-1], 1, size, False)[0]


def fold(spectrum: np.ndarray) -> np.ndarray:
    """Move each entry of the last axis to its minor count."""
    counts = np.arange(spectrum.shape[-1])
    share = (1 + np.sign(counts[::-1] - counts)) / 2  # a half at exactly n / 2
    return (spectrum + spectrum[..., ::-1]) * share


def with_wrong_ancestors(spectrum: np.ndarray, share: float) -> np.ndarray:
    """A wrong ancestor turns a derived count of i into n - i."""
    return spectrum + share * (spectrum[::-1] - spectrum)


def _spectra(
    group: np.ndarray,
    n: np.ndarray,
    derived: np.ndarray,
    sites: np.ndarray,
    num_groups: int,
    size: int,
    folded: bool,
) -> np.ndarray:
    """Each group's spectrum in ``size`` genomes. Sites with fewer are left out."""
    spectra = np.zeros((num_groups, size + 1))
    exact = n == size
    np.add.at(spectra, (group[exact], derived[exact]), sites[exact])
    larger = n > size
    if larger.any():
        _add_projected(
            spectra,
            group[larger],
            n[larger],
            derived[larger],
            sites[larger].astype(float),
        )
    spectra[:, [0, -1]] = 0
    return fold(spectra) if folded else spectra


@kernel
def _add_projected(
    spectra: np.ndarray,
    group: np.ndarray,
    n: np.ndarray,
    derived: np.ndarray,
    sites: np.ndarray,
) -> None:
    """Spread each site over h(j) = C(k, j) C(n - k, m - j) / C(n, m).

    It goes outwards from the likeliest j, by the ratio
    h(j + 1) / h(j) = (k - j) (m - j) / ((j + 1) (n - k - m + j + 1)).
    """
    m = spectra.shape[1] - 1
    chances = np.empty(m + 1)
    for row in range(len(n)):
        k = derived[row]
        spare = n[row] - k - m
        low = high = (m + 1) * (k + 1) // (n[row] + 2)
        total = chances[low] = 1.0
        while high < min(k, m) and chances[high] > _NEGLIGIBLE_CHANCE:
            ratio = (k - high) * (m - high) / ((high + 1) * (spare + high + 1))
            chances[high + 1] = chances[high] * ratio
            high += 1
            total += chances[high]
        while low > max(0, -spare) and chances[low] > _NEGLIGIBLE_CHANCE:
            ratio = low * (spare + low) / ((k - low + 1) * (m - low + 1))
            chances[low - 1] = chances[low] * ratio
            low -= 1
            total += chances[low]
        for j in range(low, high + 1):
            spectra[group[row], j] += sites[row] * chances[j] / total
