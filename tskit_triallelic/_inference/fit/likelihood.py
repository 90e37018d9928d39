"""The log probabilities of a fit's data under a demography."""

import msprime
import numpy as np

from ..._core.data.diallelic import with_wrong_ancestors
from ..._core.data.sampling import Sampling
from ..._core.sums.branch_sums import BranchSums
from ..._sources.demography import DemographyLike, Model
from ..._sources.expected import Expectation
from ..._support import checks
from ..likelihood.exact_tables import strata
from ..likelihood.observation import Observation
from ..nulls.demography import generations_per_unit
from .data import Classes

_TINY = 1e-300  # keeps a logarithm finite
_DEVIANCE_PER_SITE = 10  # about what a triallelic site adds, at any sample size
_CHANCE_MARGIN = 10  # of log likelihood, beyond twice what chance gives on average


class NeedsSimulation(ValueError):
    pass


class Likelihood:
    """The log likelihood is ``counts @ terms``, less the expected total if it is known.

    The terms are log probabilities: of each diallelic class, of each triallelic site
    and, last, the log of that expected number of diallelic sites.
    """

    def __init__(
        self,
        classes: Classes | None,
        observed: Observation | None,
        *,
        sampling: Sampling,
        mutations_per_generation: float | None,
        misidentification: float,
        population: str | None,
        ploidy: int,
    ) -> None:
        self.classes = classes
        self.observed = observed
        self.population = population
        self.sampling = sampling
        self._mutations = mutations_per_generation
        self.has_scale = mutations_per_generation is not None
        self._wrong = misidentification
        self.ploidy = ploidy
        self._seen = np.zeros(0) if classes is None else classes.counts
        self.num_diallelic = float(self._seen.sum())
        self.num_triallelic = 0 if observed is None else observed.sites.num_sites
        self.typical_deviance = (
            len(self._seen) + _DEVIANCE_PER_SITE * self.num_triallelic
        )
        total = [self.num_diallelic] if self._mutations else []
        self.counts = np.concatenate([self._seen, np.ones(self.num_triallelic), total])
        # Measuring from a perfect fit keeps rounding small beside the changes sought.
        best = np.log(np.maximum(self._seen, _TINY) / max(self.num_diallelic, 1))
        self._best_terms = np.concatenate(
            [best, np.zeros(self.num_triallelic), np.log(total)]
        )

    def _expectation(self, model: Model, n: int, time: float | None) -> Expectation:
        if self.population is None and model.sole_population is None:
            raise NeedsSimulation(
                f"The model has the demes {checks.listing(model.names)}, and sampling "
                "several would need simulation. Label the sites with one, or use a "
                "model of one deme."
            )
        samples = [msprime.SampleSet(n, self.population, time, ploidy=1)]
        expectation = Expectation(model, samples, ploidy=self.ploidy, progress=False)
        if not expectation.has_one_history:
            raise NeedsSimulation(
                "This model would need simulation, and a fit uses the exact solver. Use "
                "one population into which, and into whose ancestors, nothing flows."
            )
        return expectation

    def terms(
        self, demography: DemographyLike, fraction: float, wrong: float | None
    ) -> np.ndarray:
        """``wrong`` is the share of wrong ancestors, if that is being fitted."""
        observed = self.observed
        if wrong is None:
            wrong = self._wrong
        elif observed is not None:
            observed = observed.with_misidentification(wrong)
        model = Model(demography)
        time = None
        if self.sampling.has_ancient_samples:
            (time,) = self.sampling.times
            time *= generations_per_unit(self.sampling, demography)

        def solve(n: int) -> BranchSums:
            return self._expectation(model, n, time).branch_sums()

        sums = None
        of_sites = np.zeros(self.num_triallelic)
        if observed is not None:
            sums = solve(observed.largest_sample)
            for stratum in strata(observed, sums, solve):
                chances = (1 - fraction) * stratum.null + fraction * stratum.alternative
                of_sites[stratum.sites] = chances
        of_classes = total = np.zeros(0)
        if self.classes is not None:
            if sums is not None and sums.sample_sizes == (self.classes.n,):
                single = np.asarray(sums.single)
            else:
                expectation = self._expectation(model, self.classes.n, time)
                single = np.asarray(expectation.single())
            seen = with_wrong_ancestors(single, wrong)
            lengths = self.classes.select(seen)
            of_classes = lengths / lengths.sum()
            if self._mutations:
                total = np.array([self._mutations * lengths.sum()])
        return np.log(np.maximum(np.concatenate([of_classes, of_sites, total]), _TINY))

    def _surplus(self, terms: np.ndarray) -> float:
        """The expected number of diallelic sites, less the number seen."""
        return float(np.exp(terms[-1])) - self.num_diallelic if self._mutations else 0.0

    def deviance(self, terms: np.ndarray) -> float:
        shortfall = float(self.counts @ (self._best_terms - terms))
        return 2 * max(shortfall + self._surplus(terms), 0)

    def log_likelihood(self, terms: np.ndarray) -> float:
        """Without the factorials. A known total adds 0 when it is matched."""
        value = float(self.counts @ terms) - self._surplus(terms)
        if self._mutations:
            value -= self.num_diallelic * self._best_terms[-1]
        return value

    def score_and_information(
        self, terms: np.ndarray, slopes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """``slopes[term, parameter]`` are the derivatives of the terms."""
        size = len(self._seen)
        expected = self.counts.copy()
        expected[:size] = self.num_diallelic * np.exp(terms[:size])
        score = self.counts @ slopes
        if self._mutations:
            expected[-1] = np.exp(terms[-1])
            score -= expected[-1] * slopes[-1]
        return score, (slopes.T * expected) @ slopes

    def site_scores(self, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What a site adds to the score: by diallelic class, and by triallelic site."""
        size = len(self._seen)
        of_classes = slopes[:size] + slopes[-1] if self._mutations else slopes[:size]
        return of_classes, slopes[size : size + self.num_triallelic]

    def diallelic_misfit(self, terms: np.ndarray) -> float:
        """The divergence per site of the spectrum from the fit, beyond chance."""
        size = len(self._seen)
        if size == 0:
            return 0.0
        log_ratio = self._seen @ (self._best_terms[:size] - terms[:size])
        return float(log_ratio - size - _CHANCE_MARGIN) / self.num_diallelic
