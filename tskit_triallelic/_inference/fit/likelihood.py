"""The data of a fit, and their log probabilities under a demography."""

from collections.abc import Mapping
from typing import Any

import msprime
import numpy as np

from ..._core.branch_sums import BranchSums
from ..._core.sample_sizes import check_sample_size
from ..._readers.diallelic import Block, DiallelicCounts, fold
from ..._sources.demography import Model
from ..._sources.expected import Expectation
from ..._support import checks
from ..._support.feedback import warn
from ..._support.files import FilePath
from ..shared.exact_tables import strata
from ..shared.linkage import block_labels, check_num_blocks
from ..shared.observation import Observation


class NeedsSimulation(ValueError):
    pass


class DiallelicData:
    """A spectrum of counts, with the classes that the fit can use."""

    def __init__(
        self,
        diallelic: Any,
        folded: bool | None,
        min_count: int,
        block_size: float | None,
    ) -> None:
        self.blocks: Mapping[Block, np.ndarray] = {}
        if isinstance(diallelic, FilePath):
            raise TypeError(
                "diallelic must be counts. Read the file with diallelic_counts."
            )
        if folded is None:  # False is only the default of dadi and moments
            folded = getattr(diallelic, "folded", None) or None
        if isinstance(diallelic, DiallelicCounts):
            folded = bool(folded)
            if block_size == diallelic.block_size:
                self.blocks = diallelic.blocks
            diallelic = diallelic.spectrum
        mask: Any = np.ma.getmaskarray(diallelic)
        counts = checks.non_negative_array(
            "diallelic", np.where(mask, 0, np.asarray(diallelic))
        )
        if counts.ndim == 2 and block_size is not None:
            self.blocks = {("", index): row for index, row in enumerate(counts)}
            counts, mask = counts.sum(axis=0), mask.any(axis=0)
        if counts.ndim != 1 or len(counts) < 4:
            raise ValueError(
                f"diallelic has shape {counts.shape}, but must hold the counts for 0 to "
                "n copies in one population, with n at least 3."
            )
        if block_size is not None and not self.blocks:
            raise ValueError(
                "block_size needs a diallelic spectrum for each block. Pass the same "
                "block_size to diallelic_counts, or give an array with a row per block."
            )
        self.n = len(counts) - 1
        check_sample_size(self.n)
        copies = np.arange(self.n + 1)
        upper = (2 * copies > self.n) & (copies < self.n)
        if folded is None and (folded := not np.asarray(diallelic)[..., upper].any()):
            warn(
                "The diallelic spectrum is empty above n / 2, and is taken as folded. "
                "Pass folded=True or folded=False to say which it is."
            )
        self.folded = bool(folded)
        if self.folded and counts[upper].any():
            mask = mask | mask[::-1]
        self.used = (
            ~mask & (copies >= min_count) & (copies < self.n) & ~(upper & self.folded)
        )
        self.counts = self.in_classes(counts)
        if not self.counts.max(initial=0) >= 1:
            raise ValueError(
                "diallelic holds no sites to fit. It must be counts, not proportions: "
                "with tskit, pass span_normalise=False."
            )

    def in_classes(self, spectrum: np.ndarray) -> np.ndarray:
        return (fold(spectrum) if self.folded else spectrum)[self.used]


class Likelihood:
    """The log likelihood is ``counts @ terms``, less the expected total if it is known.

    The terms are log probabilities: of each diallelic class, of each triallelic site
    and, last, the log of that expected number of diallelic sites.
    """

    def __init__(
        self,
        diallelic: DiallelicData | None,
        observed: Observation | None,
        mutations_per_generation: float | None,
        misidentification: float,
        population: str | None,
        ploidy: int,
    ) -> None:
        self.diallelic, self.observed = diallelic, observed
        self._mutations, self._wrong = mutations_per_generation, misidentification
        self.population, self._ploidy = population, ploidy
        self._classes = np.zeros(0) if diallelic is None else diallelic.counts
        self.num_diallelic = float(self._classes.sum())
        self.num_triallelic = 0 if observed is None else observed.sites.num_sites
        self.typical_deviance = len(self._classes) + 10 * self.num_triallelic
        total = [self.num_diallelic] if self._mutations else []
        self.counts = np.concatenate(
            [self._classes, np.ones(self.num_triallelic), total]
        )
        # Measuring from a perfect fit keeps rounding small beside the changes sought.
        best = np.log(np.maximum(self._classes, 1e-300) / max(self.num_diallelic, 1))
        self._best_terms = np.concatenate(
            [best, np.zeros(self.num_triallelic), np.log(total)]
        )

    def _expectation(self, model: Model, n: int) -> Expectation:
        if self.population is None and model.sole_population is None:
            raise NeedsSimulation(
                f"The model has the demes {checks.listing(model.names)}, and sampling "
                "several would need simulation. Label the sites with one, or use a "
                "model of one deme."
            )
        samples = [msprime.SampleSet(n, self.population, ploidy=1)]
        expectation = Expectation(model, samples, ploidy=self._ploidy, progress=False)
        if expectation.steps is None:
            raise NeedsSimulation(
                "This model would need simulation, and a fit uses the exact solver. Use "
                "one population into which, and into whose ancestors, nothing flows."
            )
        return expectation

    def terms(self, demography: Any, fraction: float) -> np.ndarray:
        model, parts, sums = Model(demography), [np.zeros(0)] * 3, None

        def solve(n: int) -> BranchSums:
            return self._expectation(model, n).branch_sums()

        if self.observed is not None:
            sums = solve(self.observed.largest_sample)
            parts[1] = np.zeros(self.num_triallelic)
            for stratum in strata(self.observed, sums, solve):
                chances = (1 - fraction) * stratum.null + fraction * stratum.alternative
                parts[1][stratum.sites] = chances
        if self.diallelic is not None:
            if sums is not None and sums.sample_sizes == (self.diallelic.n,):
                single = sums.single
            else:
                single = self._expectation(model, self.diallelic.n).single()
            lengths = self.diallelic.in_classes(
                single + self._wrong * (single[::-1] - single)
            )
            parts[0] = lengths / lengths.sum()
            if self._mutations:
                parts[2] = np.array([self._mutations * lengths.sum()])
        return np.log(np.maximum(np.concatenate(parts), 1e-300))

    def _surplus(self, terms: np.ndarray) -> float:
        """The expected number of diallelic sites, less the number seen."""
        return float(np.exp(terms[-1])) - self.num_diallelic if self._mutations else 0.0

    def deviance(self, terms: np.ndarray) -> float:
        return 2 * max(
            float(self.counts @ (self._best_terms - terms)) + self._surplus(terms), 0
        )

    def log_likelihood(self, terms: np.ndarray) -> float:
        """Without the factorials. A known total adds 0 when it is matched."""
        value = float(self.counts @ terms) - self._surplus(terms)
        return value - (
            self.num_diallelic * self._best_terms[-1] if self._mutations else 0
        )

    def score_and_information(
        self, terms: np.ndarray, slopes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """``slopes[term, parameter]`` are the derivatives of the terms."""
        expected, size = self.counts.copy(), len(self._classes)
        expected[:size] = self.num_diallelic * np.exp(terms[:size])
        score = self.counts @ slopes
        if self._mutations:
            expected[-1] = np.exp(terms[-1])
            score -= expected[-1] * slopes[-1]
        return score, (slopes.T * expected) @ slopes

    def diallelic_misfit(self, terms: np.ndarray) -> float:
        """The divergence per site of the spectrum from the fit, beyond chance."""
        size = len(self._classes)
        if size == 0:
            return 0.0
        log_ratio = self._classes @ (self._best_terms[:size] - terms[:size])
        return float(log_ratio - size - 10) / self.num_diallelic

    def blocks(self, block_size: float) -> tuple[np.ndarray, np.ndarray]:
        """Each block's diallelic counts, and each triallelic site's block."""
        spectra = self.diallelic.blocks if self.diallelic else {}
        numbers = {label: index for index, label in enumerate(spectra)}
        labels = block_labels(self.observed.sites, block_size) if self.observed else []
        if len({contig for contig, _ in labels}) == 1 and all(
            not key[0] for key in spectra
        ):
            labels = [("", number) for _, number in labels]
        elif labels and spectra and not {c for c, _ in labels} & {c for c, _ in spectra}:
            raise ValueError(
                "The diallelic blocks cannot be matched with the sites' contigs. Use "
                "diallelic_counts(..., block_size=...) on the same data."
            )
        of_site = np.array(
            [numbers.setdefault(key, len(numbers)) for key in labels], int
        )
        counts = np.zeros((len(numbers), len(self._classes)))
        for row, spectrum in enumerate(spectra.values()):
            counts[row] = self.diallelic.in_classes(spectrum)  # type: ignore[union-attr]
        check_num_blocks(len(set(of_site) | set(np.flatnonzero(counts.any(axis=1)))))
        return counts, of_site

    def block_scores(
        self, blocks: tuple[np.ndarray, np.ndarray], slopes: np.ndarray
    ) -> np.ndarray:
        counts, of_site = blocks
        scores = counts @ slopes[: len(self._classes)]
        np.add.at(scores, of_site, slopes[len(self._classes) :][: self.num_triallelic])
        if self._mutations:
            scores += np.outer(counts.sum(axis=1), slopes[-1])
        return scores - scores.mean(axis=0)
