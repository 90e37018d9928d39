"""Standard errors of a fit to linked sites, from the scatter between blocks."""

import numpy as np

from ..._core.data.diallelic import Block
from ..evidence.doubts import Cause, Doubt
from ..evidence.symptoms import blocks_are_too_short
from ..evidence.words import in_words
from ..likelihood.linkage import BlockLayout, block_labels
from .data import Classes
from .likelihood import Likelihood

_UPPER_TAIL = 0.975  # errors are scaled so that 1.96 of them give a 95% interval


class FitBlocks:
    def __init__(self, likelihood: Likelihood, block_size: float) -> None:
        self._likelihood = likelihood
        of_diallelic: list[Block] = []
        if (classes := likelihood.classes) is not None:
            self._spectra = classes.blocks(block_size)
            block_size = self._spectra.block_size
            ones = np.ones((len(classes.counts), 1))
            self._has_sites = self._totals(classes, ones)[:, 0] > 0
            labelled = zip(self._spectra.labels, self._has_sites, strict=True)
            of_diallelic = [label for label, has_sites in labelled if has_sites]
        of_sites: list[Block] = []
        if likelihood.observed is not None:
            of_sites = block_labels(likelihood.observed.sites, block_size)
            of_sites = _matched(of_sites, of_diallelic)
        self.block_size = block_size
        self._layout = BlockLayout(of_diallelic + of_sites)
        self.count = self._layout.count
        self._of_diallelic = self._layout.numbers(of_diallelic)
        self._of_sites = self._layout.numbers(of_sites)

    def errors(
        self, slopes: np.ndarray, inverse: np.ndarray
    ) -> tuple[np.ndarray, list[str]]:
        """Sandwich errors, widened as in a t test because they are estimates too."""
        from scipy.special import ndtri, stdtrit

        shifts = self._scores(slopes) @ inverse  # each block's pull on each parameter
        errors = []
        for column in shifts.T:
            squares = column**2
            if not squares.any():
                errors.append(0.0)
                continue
            # Satterthwaite's rule. A few blocks often hold most of the scatter.
            freedom = max(squares.sum() ** 2 / (squares**2).sum(), 2)
            variance = self._layout.variance(column) * (1 + 1 / freedom)
            widening = stdtrit(freedom, _UPPER_TAIL) / ndtri(_UPPER_TAIL)
            errors.append(widening * np.sqrt(variance))
        too_short = any(blocks_are_too_short(self._layout, x) for x in shifts.T)
        doubt = Doubt(Cause.SHORT_BLOCKS, {"block_size": self.block_size})
        warnings = [in_words(doubt)] if too_short else []
        return np.array(errors), warnings

    def _scores(self, slopes: np.ndarray) -> np.ndarray:
        likelihood = self._likelihood
        of_classes, of_sites = likelihood.site_scores(slopes)
        scores = np.zeros((self.count, slopes.shape[1]))
        if likelihood.classes is not None:
            totals = self._totals(likelihood.classes, of_classes)
            scores[self._of_diallelic] = totals[self._has_sites]
        np.add.at(scores, self._of_sites, of_sites)
        return scores - scores.mean(axis=0)

    def _totals(self, classes: Classes, values: np.ndarray) -> np.ndarray:
        """Each block's sum of ``values[class, column]`` over its diallelic sites."""
        _, _, sites, spectra = self._spectra
        if spectra is None:
            return classes.totals(sites, values)
        return sites @ classes.totals(spectra, values)


def _matched(of_sites: list[Block], of_diallelic: list[Block]) -> list[Block]:
    ours = {contig for contig, _ in of_sites}
    theirs = {contig for contig, _ in of_diallelic}
    if len(ours) == 1 and theirs <= {""}:
        return [("", number) for _, number in of_sites]
    if theirs and ours.isdisjoint(theirs):
        raise ValueError(
            "The diallelic blocks cannot be matched with the sites' contigs. Read both "
            "from the same data, as read_dataset does."
        )
    return of_sites
