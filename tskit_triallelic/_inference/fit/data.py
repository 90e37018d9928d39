"""The diallelic data of a fit, in every form that users give them."""

import numpy as np
from numpy.typing import ArrayLike

from ..._core.data.dataset import Dataset
from ..._core.data.diallelic import (
    BlockSpectra,
    DiallelicCounts,
    block_spectra,
    fold,
    warn_if_projected,
)
from ..._core.data.sampling import Sampling
from ..._core.sample_sizes import check_sample_size
from ..._support import checks
from ..._support.feedback import warn
from ..._support.files import FilePath
from ..._support.naming import as_typed
from ..evidence.symptoms import first_whole_count

DiallelicLike = Dataset | DiallelicCounts | ArrayLike

_TOO_MANY_TO_MISS = 10


class DiallelicData:
    """A spectrum of counts, with the classes that the fit can use."""

    def __init__(
        self,
        diallelic: DiallelicLike,
        folded: bool | None,
        min_count: int,
        block_size: float | None,
        *,
        may_be_empty: bool = False,
    ) -> None:
        self.blocks: BlockSpectra | None = None
        self.sampling: Sampling | None = None
        #: Sites with too few calls are not in the spectrum, nor is their sequence.
        self.share_in_spectrum = 1.0
        if isinstance(diallelic, Dataset):
            diallelic = _counts_of(diallelic)
        if isinstance(diallelic, DiallelicCounts):
            if diallelic.folded and folded is False:
                raise ValueError("These counts have no ancestors. Leave folded out.")
            folded = diallelic.folded or bool(folded)
            self.sampling = diallelic.sampling
            self.share_in_spectrum = _share_in_spectrum(diallelic)
            if block_size is not None:
                self.blocks = block_spectra(diallelic, block_size)
            diallelic = diallelic.spectrum
        if may_be_empty and np.size(diallelic) < 4:
            diallelic = np.zeros(4)
        counts, mask = self._read(diallelic, block_size)
        self.n = len(counts) - 1
        check_sample_size(self.n)
        copies = np.arange(self.n + 1)
        upper = (2 * copies > self.n) & (copies < self.n)
        self.folded = _is_folded(diallelic, upper) if folded is None else bool(folded)
        if self.folded:
            if counts[upper].any():  # not yet folded, so a mask hides both halves
                mask = mask | mask[::-1]
            mask = mask | upper
        self.used = ~mask & (copies >= min_count) & (copies < self.n)
        #: A filter on the minor count also removes the commonest derived alleles.
        self.lacks_commonest = not self.folded and _lacks_commonest(counts, min_count)
        if self.lacks_commonest:
            self.used &= copies <= self.n - min_count
        self._spectrum = counts
        self.counts = self.in_classes(counts)
        if not may_be_empty and not self.counts.max(initial=0) >= 1:
            raise ValueError(
                "diallelic holds no sites to fit. It must be counts, not proportions: "
                "with tskit, pass span_normalise=False."
            )

    def _read(
        self, spectrum: ArrayLike, block_size: float | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The counts and their mask. An array's rows are blocks."""
        if isinstance(spectrum, FilePath):
            raise TypeError("diallelic must be counts. Read the file with read_dataset.")
        mask: np.ndarray = np.ma.getmaskarray(np.ma.asanyarray(spectrum))
        unmasked = np.where(mask, 0, np.asarray(spectrum))
        counts = checks.non_negative_array("diallelic", unmasked)
        if counts.ndim == 2 and block_size is not None:
            labels = [("", index) for index in range(len(counts))]
            self.blocks = BlockSpectra(block_size, labels, counts, None)
            counts = counts.sum(axis=0)
            mask = np.asarray(mask.any(axis=0))
        if counts.ndim != 1 or len(counts) < 4:
            raise ValueError(
                f"diallelic has shape {counts.shape}, but must hold the counts for 0 to "
                "n copies in one population, with n at least 3."
            )
        if block_size is not None and self.blocks is None:
            raise ValueError(
                "block_size needs a diallelic spectrum for each block. Give a Dataset, "
                "or an array with a row per block."
            )
        return counts, mask

    def filter_warnings(self) -> list[str]:
        rarest = int(self.used.argmax())
        first_whole = first_whole_count(self._spectrum, rarest)
        if first_whole == rarest or not self.used[rarest : first_whole + 1].all():
            return []
        return [
            f"Alleles with fewer than {first_whole} copies seem to have been filtered "
            "out, which the fit takes for a fall in size. Set "
            f"{as_typed('min_count', first_whole)}."
        ]

    def in_classes(self, spectrum: np.ndarray) -> np.ndarray:
        """The entries of the last axis that the fit uses."""
        return (fold(spectrum) if self.folded else spectrum)[..., self.used]

    def beside(self, chances: np.ndarray) -> np.ndarray:
        """The counts above those that these chances predict, by derived count."""
        spectra = np.zeros((2, self.n + 1))
        spectra[:, self.used] = self.counts, self.counts.sum() * chances
        return spectra

    def block_totals(self, values: np.ndarray) -> np.ndarray:
        """Each block's sum of ``values[class, ...]`` over its sites."""
        assert self.blocks is not None
        if self.blocks.spectra is None:
            return self.in_classes(self.blocks.sites) @ values
        return self.blocks.sites @ (self.in_classes(self.blocks.spectra) @ values)


def _counts_of(data: Dataset) -> DiallelicCounts:
    if data.diallelic is None:
        raise ValueError(
            "These data have no diallelic sites to fit, as a table lacks them. Read the "
            "VCF or the tree sequence."
        )
    warn_if_projected(data.diallelic)
    return data.diallelic


def _share_in_spectrum(counts: DiallelicCounts) -> float:
    n, _, sites = counts.tally.totals.table()
    has_enough = n >= len(counts.spectrum) - 1
    return float(sites[has_enough].sum() / max(sites.sum(), 1))


def _lacks_commonest(counts: np.ndarray, min_count: int) -> bool:
    from_top = counts[-2::-1]
    beyond, within = np.split(from_top[: 2 * (min_count - 1)], [min_count - 1])
    return bool(within.sum() >= _TOO_MANY_TO_MISS and not beyond.any())


def _is_folded(spectrum: ArrayLike, upper: np.ndarray) -> bool:
    if getattr(spectrum, "folded", False):  # False is only dadi's and moments' default
        return True
    if np.asarray(spectrum)[..., upper].any():
        return False
    warn(
        "The diallelic spectrum is empty above n / 2, and is taken as folded. Pass "
        "folded=True or folded=False to say which it is."
    )
    return True
