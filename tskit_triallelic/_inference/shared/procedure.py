"""The steps of a likelihood ratio test that follow once every site has its ratio."""

import numpy as np

from ..._core.sites import Sites, check_some_sites
from ..._support import checks
from ..._support.feedback import warn
from . import mixture
from .fit_result import FitResult
from .linkage import Blocks, linkage_warning
from .result import LikelihoodRatioResult
from .tables import NUM_CLASSES, Tables

_MAX_BOOTSTRAPS = 1_000_000
_POOR_FIT = 0.01
_MIN_FIT_BOOTSTRAPS = 199  # enough to reach _POOR_FIT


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
        # A stream apart from the one that simulates the null.
        state = checks.seed_sequence(random_seed).generate_state(4)
        self._seed = np.random.SeedSequence(state)
        self._block_size = block_size
        self._progress = progress

    def blocks(self, sites: Sites) -> Blocks | None:
        return None if self._block_size is None else Blocks(sites, self._block_size)

    def run(
        self,
        sites: Sites,
        tables: Tables,
        *,
        min_count: int,
        own_trees: bool,
        assumptions: list[str],
        warnings: list[str],
        fit: FitResult | None = None,
    ) -> LikelihoodRatioResult:
        from scipy.special import ndtri, stdtrit

        check_some_sites(sites)
        size = self._size
        rng = np.random.default_rng(self._seed)
        fraction, statistic = mixture.maximise(tables.ratio)
        under_null = mixture.bootstrap(tables, 0.0, size, rng, self._progress)
        under_fit = mixture.bootstrap(
            tables, fraction, max(size, _MIN_FIT_BOOTSTRAPS), rng, self._progress
        )
        expected = tables.expected_classes()
        classes = np.bincount(tables.fit_class, minlength=NUM_CLASSES)
        misfit = float(mixture.misfit(classes, fraction, expected))
        misfits = mixture.misfit(under_fit.class_counts, under_fit.fractions, expected)
        tails = np.array([1 + self._confidence, 1 - self._confidence]) / 2
        inflation = 1.0
        quantile = ndtri(tails[0])
        scales = np.ones(size)
        fractions = under_fit.fractions[:size]
        if (blocks := self.blocks(sites)) is not None:
            inflation = blocks.score_inflation(tables.ratio, fraction)
            quantile = stdtrit(blocks.degrees_of_freedom, tails[0])
            scales = inflation * blocks.uncertainty(size, rng)
            fractions = blocks.fractions(tables.ratio, fraction, size, rng)
            misfits *= blocks.class_inflation(tables.fit_class)
            misfits *= blocks.uncertainty(len(misfits), rng)
            assumptions.append(
                f"The {blocks.count:,} blocks of length {blocks.block_size:,g} are "
                "independent. Linkage within them multiplies the variance by "
                f"{inflation:.2f}."
            )
            if not own_trees:
                warnings += blocks.warnings(tables.ratio, fraction)
        elif not own_trees:  # given their trees, sites are independent
            assumptions.append("Sites are unlinked.")
            warnings += linkage_warning(
                sites, "the p-value may be too small. Use block_size (--block-size)."
            )
        goodness = mixture.monte_carlo_pvalue(misfit, misfits)
        if goodness <= _POOR_FIT:
            warnings.insert(0, _poor_fit(goodness, sites, min_count))
        for message in warnings:
            warn(message)
        low, high = np.clip(2 * fraction - np.quantile(fractions, tails), 0, 1).tolist()
        with np.errstate(divide="ignore"):
            site_log_ratios = np.log(tables.ratio)
        null_statistics = under_null.statistics * scales
        return LikelihoodRatioResult(
            simultaneous_fraction=fraction,
            log_likelihood_ratio=statistic,
            pvalue=mixture.monte_carlo_pvalue(statistic, null_statistics),
            confidence_interval=mixture.profile_interval(
                tables.ratio, fraction, inflation * quantile**2 / 2
            ),
            bootstrap_interval=(low, high),
            goodness_of_fit_pvalue=goodness,
            num_sites=sites.num_sites,
            num_bootstraps=size,
            confidence=self._confidence,
            variance_inflation=float(inflation),
            skipped=sites.skipped,
            assumptions=tuple(assumptions),
            warnings=tuple(warnings),
            fit=fit,
            null_statistics=null_statistics,
            bootstrap_fractions=fractions,
            site_log_ratios=site_log_ratios,
            _tables=tables,
            _null_scales=scales,
            _seed=self._seed,
        )


def _poor_fit(pvalue: float, sites: Sites, min_count: int) -> str:
    rarest = int(sites.counts.sum(axis=1)[:, 1:].min())
    advice = "Check the demography, the ancestral alleles and how sites were filtered."
    if rarest > min_count:
        advice += (
            f" No allele is a singleton, and the rarest has {rarest} copies: if rarer "
            f"ones were filtered out, set min_count={rarest} (--min-count {rarest})."
        )
    return (
        "The fitted mixture is a poor fit to the data (goodness-of-fit p = "
        f"{pvalue:.2g}), so neither the estimate nor the p-value can be trusted. "
        f"{advice}"
    )
