"""The steps of a likelihood ratio test that follow once every site has its ratio."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._core.data.sites import Sites, check_some_sites
from ..._support import checks
from ..._support.feedback import warn_with_result
from ..evidence.verdict import Doubt, decide
from ..likelihood import mixture
from ..likelihood.linkage import (
    MIN_BLOCKS,
    Blocks,
    automatic_block_size,
    linkage_warning,
)
from ..likelihood.observation import Observation
from ..likelihood.sensitivity import Sensitivity
from ..likelihood.tables import NUM_CLASSES, Tables
from ..nulls.fit_result import FitResult
from .result import LikelihoodRatioResult

_MAX_BOOTSTRAPS = 1_000_000
_POOR_FIT = 0.01
_MIN_FIT_BOOTSTRAPS = 199  # enough to reach _POOR_FIT
# Where the interval already allows for misfit of a typical direction, this share of the
# worst case counts against the verdict.
_MISFIT_ALLOWED_FOR = 0.5
_FAR_BELOW_ZERO = 3.5  # standard errors


class Assessment(NamedTuple):
    #: The variance that the null's own error adds to λ.
    null_variance: float
    doubts: list[Doubt]


@dataclasses.dataclass
class Notes:
    """What a test knows beside the sites' ratios. Every doubt is also a warning."""

    assumptions: list[str] = dataclasses.field(default_factory=list)
    doubts: list[Doubt] = dataclasses.field(default_factory=list)
    choices: dict[str, str] = dataclasses.field(default_factory=dict)
    fit: FitResult | None = None
    #: Given their own trees, sites are independent.
    own_trees: bool = False
    #: Whether to widen the interval by the overdispersion of the sites.
    allows_for_misfit: bool = False
    assess: Callable[[Sensitivity], Assessment] | None = None


class _Linkage(NamedTuple):
    inflation: float
    degrees_of_freedom: float
    scales: np.ndarray  # random factors for the statistics drawn under the null
    fractions: np.ndarray
    misfits: np.ndarray


class Procedure:
    def __init__(
        self,
        num_bootstraps: int,
        confidence: float,
        random_seed: int | None,
        block_size: float | None,
        progress: bool | None,
    ) -> None:
        self._size = checks.whole_number("num_bootstraps", num_bootstraps, 1)
        checks.number_in("num_bootstraps", num_bootstraps, 1, _MAX_BOOTSTRAPS)
        self._confidence = checks.number_in("confidence", confidence, 0, 1, "()")
        self._level = round(1 - self._confidence, 12)
        # A stream apart from the one that simulates the null.
        state = checks.seed_sequence(random_seed).generate_state(4)
        self._seed = np.random.SeedSequence(state)
        self._progress = progress
        self.block_size = block_size

    def blocks(self, sites: Sites) -> Blocks | None:
        return None if self.block_size is None else Blocks(sites, self.block_size)

    def run(
        self, observed: Observation, sites: Sites, tables: Tables, notes: Notes
    ) -> LikelihoodRatioResult:
        from scipy.special import stdtrit

        check_some_sites(sites)
        rng = np.random.default_rng(self._seed)
        fraction, statistic = mixture.maximise(tables.ratio)
        sensitivity = Sensitivity(sites, tables, fraction)
        under_null = mixture.bootstrap(tables, 0.0, self._size, rng, self._progress)
        num_fits = max(self._size, _MIN_FIT_BOOTSTRAPS)
        under_fit = mixture.bootstrap(tables, fraction, num_fits, rng, self._progress)
        expected = tables.expected_classes()
        classes = np.bincount(tables.fit_class, minlength=NUM_CLASSES)
        misfit = float(mixture.misfit(classes, fraction, expected))
        misfits = mixture.misfit(under_fit.class_counts, under_fit.fractions, expected)
        unlinked = _Linkage(
            1.0,
            math.inf,
            np.ones(self._size),
            under_fit.fractions[: self._size],
            misfits,
        )
        linkage = self._linkage(sensitivity, tables, unlinked, notes, rng)
        goodness = mixture.monte_carlo_pvalue(misfit, linkage.misfits)
        usual_misfit = float(linkage.misfits.mean())
        if goodness <= _POOR_FIT:
            excess = misfit - usual_misfit
            notes.doubts.insert(
                0, _poor_fit(goodness, excess, sensitivity, observed, notes)
            )

        widening = linkage.inflation
        if notes.allows_for_misfit and usual_misfit > 0:
            widening *= max(1.0, misfit / usual_misfit)
        if notes.assess is not None:
            null_variance, doubts = notes.assess(sensitivity)
            widening += null_variance / sensitivity.error**2
            notes.doubts += doubts
        error = sensitivity.error * math.sqrt(widening)
        if sensitivity.unbounded < -_FAR_BELOW_ZERO * error:
            notes.doubts.append(_below_zero(sensitivity))
        scales = widening * linkage.scales
        null_statistics = under_null.statistics * scales
        pvalue = mixture.monte_carlo_pvalue(statistic, null_statistics)
        if self._level < pvalue == 1 / (1 + self._size):
            notes.doubts.append(
                Doubt("There are too few bootstraps to reject. Use more.")
            )
        tails = np.array([1 + self._confidence, 1 - self._confidence]) / 2
        quantile = stdtrit(linkage.degrees_of_freedom, tails[0])
        interval = mixture.profile_interval(
            tables.ratio, fraction, widening * quantile**2 / 2
        )
        if notes.allows_for_misfit and interval == (0, 1):
            notes.doubts.append(
                Doubt(
                    "The counts say almost nothing about λ. Use more sites or genomes."
                )
            )
        verdict, reasons = decide(
            notes.doubts, pvalue <= self._level, fraction, error, self._level
        )
        warnings = tuple(dict.fromkeys(doubt.text for doubt in notes.doubts))
        for message in warnings:
            warn_with_result(message)
        reflected = 2 * fraction - np.quantile(linkage.fractions, tails)
        stretch = math.sqrt(widening / linkage.inflation)
        low, high = np.clip(fraction + stretch * (reflected - fraction), 0, 1).tolist()
        with np.errstate(divide="ignore"):
            site_log_ratios = np.log(tables.ratio)
        return LikelihoodRatioResult(
            verdict=verdict,
            reasons=reasons,
            simultaneous_fraction=fraction,
            log_likelihood_ratio=statistic,
            pvalue=pvalue,
            confidence_interval=interval,
            bootstrap_interval=(low, high),
            standard_error=error,
            goodness_of_fit_pvalue=goodness,
            num_sites=sites.num_sites,
            num_bootstraps=self._size,
            confidence=self._confidence,
            variance_inflation=float(widening),
            min_count=observed.scheme.min_count,
            polarised=sites.polarised,
            misidentification=observed.misidentification,
            block_size=self.block_size,
            choices=notes.choices,
            skipped=sites.skipped,
            assumptions=tuple(notes.assumptions),
            warnings=warnings,
            fit=notes.fit,
            mutation_model=observed.mutation_model,
            null_statistics=null_statistics,
            bootstrap_fractions=linkage.fractions,
            site_log_ratios=site_log_ratios,
            _has_genotypes=sites.sampling.has_genotypes,
            _tables=tables,
            _null_scales=scales,
            _seed=self._seed,
        )

    def _linkage(
        self,
        sensitivity: Sensitivity,
        tables: Tables,
        unlinked: _Linkage,
        notes: Notes,
        rng: np.random.Generator,
    ) -> _Linkage:
        ratios, fraction = tables.ratio, sensitivity.fraction
        blocks = self.blocks(sensitivity.sites)
        if blocks is None:
            if not notes.own_trees:
                notes.assumptions.append("Sites are unlinked.")
                notes.doubts += _linkage_doubts(sensitivity)
            return unlinked
        inflation = blocks.score_inflation(ratios, fraction)
        scales = blocks.uncertainty(self._size, rng)
        fractions = blocks.fractions(ratios, fraction, self._size, rng)
        misfits = unlinked.misfits * blocks.class_inflation(tables.fit_class)
        misfits *= blocks.uncertainty(len(misfits), rng)
        if "Blocks" not in notes.choices:
            notes.assumptions.append(
                f"The {blocks.count:,} blocks of length {blocks.block_size:,g} are "
                "independent. Linkage within them multiplies the variance by "
                f"{inflation:.2f}."
            )
        if not notes.own_trees:
            for text in blocks.warnings(ratios, fraction):
                notes.doubts.append(_understated(text, sensitivity, inflation))
        return _Linkage(inflation, blocks.degrees_of_freedom, scales, fractions, misfits)


def _linkage_doubts(sensitivity: Sensitivity) -> list[Doubt]:
    consequence = "the p-value may be too small. Use block_size (--block-size)."
    if sensitivity.sites.num_sites < MIN_BLOCKS:
        consequence = "they are too few to allow for that. Use more of the genome."
    texts = linkage_warning(sensitivity.sites, consequence)
    return [_understated(text, sensitivity, 1.0) for text in texts]


def _understated(text: str, sensitivity: Sensitivity, allowed: float) -> Doubt:
    """Linkage not allowed for counts as far as long blocks widen the interval."""
    block_size = automatic_block_size(sensitivity.sites)
    if block_size is None:
        return Doubt(text)
    blocks = Blocks(sensitivity.sites, block_size)
    inflation = blocks.score_inflation(sensitivity.ratios, sensitivity.fraction)
    widening = 2 * sensitivity.error * max(math.sqrt(inflation) - math.sqrt(allowed), 0)
    return Doubt(text, widening, widening)


def _poor_fit(
    pvalue: float,
    excess: float,
    sensitivity: Sensitivity,
    observed: Observation,
    notes: Notes,
) -> Doubt:
    """At worst, a misfit as large as the one seen lies wholly in the direction of λ."""
    shift = math.sqrt(max(excess, 0)) * sensitivity.error
    advice = "Check the demography, the ancestral alleles and how sites were filtered."
    if notes.allows_for_misfit:
        shift *= _MISFIT_ALLOWED_FOR
        advice = (
            "Their counts do not follow from the diallelic sites', as when calls are "
            "false or filtered. Mask repeats and duplications, or raise min_count "
            "(--min-count)."
        )
    rarest = int(sensitivity.sites.counts.sum(axis=1)[:, 1:].min())
    if rarest > observed.scheme.min_count:
        advice += (
            f" No allele is a singleton, and the rarest has {rarest} copies: if rarer "
            f"ones were filtered out, set min_count={rarest} (--min-count {rarest})."
        )
    text = (
        f"The mixture is a poor fit to the triallelic sites (goodness-of-fit p = "
        f"{pvalue:.2g}), by enough to move λ by {min(shift, 1):.2g}. {advice}"
    )
    return Doubt(text, shift, shift)


def _below_zero(sensitivity: Sensitivity) -> Doubt:
    text = (
        "The sites are further from simultaneous mutation than independent mutations "
        f"can be, as if λ were {sensitivity.unbounded:.2g}. So the null is wrong, and "
        "could hide a real share. Look for filters that treat third alleles more "
        "harshly."
    )
    return Doubt(text, too_high=0, too_low=-sensitivity.unbounded)
