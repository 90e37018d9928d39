"""From the sites' likelihood ratios to the evidence."""

import math

import numpy as np

from ..controls.counts import JudgedPairs
from ..evidence.cases import CountCase
from ..evidence.values import CountEvidence
from ..likelihood import mixture
from ..likelihood.tables import NUM_CLASSES
from ..nulls.prediction import NullKind
from .settings import Settings

_MIN_FIT_BOOTSTRAPS = 199  # so that a p-value below 0.01 can be reached


def weigh(
    case: CountCase,
    settings: Settings,
    pairs: JudgedPairs | None,
    null_variance: float = 0.0,
) -> CountEvidence:
    """Fit λ, and bootstrap it.

    :param pairs: The neighbours, which are a placebo and may be the null.
    :param null_variance: What the null's own error adds to the variance of λ.
    """
    from scipy.special import stdtrit

    sensitivity, blocks = case.sensitivity, case.blocks
    tables, fraction = sensitivity.tables, sensitivity.fraction
    size, progress = settings.num_bootstraps, settings.progress
    rng = np.random.default_rng(settings.bootstrap_seed)
    under_null = mixture.bootstrap(tables, 0.0, size, rng, progress)
    num_fits = max(size, _MIN_FIT_BOOTSTRAPS)
    under_fit = mixture.bootstrap(tables, fraction, num_fits, rng, progress)
    expected = tables.expected_classes()
    classes = np.bincount(tables.fit_class, minlength=NUM_CLASSES)
    misfit = float(mixture.misfit(classes, fraction, expected))
    misfits = mixture.misfit(under_fit.class_counts, under_fit.fractions, expected)
    fractions, scales, freedom = under_fit.fractions[:size], np.ones(size), math.inf
    if blocks is not None:
        scales = blocks.uncertainty(size, rng)
        fractions = blocks.fractions(tables.ratio, fraction, size, rng)
        misfits *= blocks.class_inflation(tables.fit_class)
        misfits *= blocks.uncertainty(len(misfits), rng)
        freedom = blocks.degrees_of_freedom

    usual_misfit = float(misfits.mean())
    inflation = linkage = sensitivity.inflation(blocks)
    kind = case.prediction.kind
    if kind == NullKind.NEIGHBOURS and pairs is not None and blocks is not None:
        inflation = max(1.0, pairs.inflation(sensitivity, blocks.block_size))
    elif kind == NullKind.FITTED_HISTORY and usual_misfit > 0:
        inflation *= max(1.0, misfit / usual_misfit)
    inflation += null_variance / sensitivity.error**2
    null_statistics = under_null.statistics * (inflation * scales)
    statistic = sensitivity.log_likelihood_ratio
    tails = np.array([1 + settings.confidence, 1 - settings.confidence]) / 2
    drop = inflation * stdtrit(freedom, tails[0]) ** 2 / 2
    reflected = fraction - np.quantile(fractions, tails)
    low, high = np.clip(fraction + math.sqrt(inflation / linkage) * reflected, 0, 1)
    return CountEvidence(
        unbounded=sensitivity.unbounded,
        estimate=fraction,
        standard_error=sensitivity.error * math.sqrt(inflation),
        interval=mixture.profile_interval(tables.ratio, fraction, drop),
        pvalue=mixture.monte_carlo_pvalue(statistic, null_statistics),
        confidence=settings.confidence,
        placebo=None if pairs is None else pairs.placebo(kind, settings.block_size),
        log_likelihood_ratio=statistic,
        bootstrap_interval=(float(low), float(high)),
        goodness_of_fit_pvalue=mixture.monte_carlo_pvalue(misfit, misfits),
        misfit_shift=math.sqrt(max(misfit - usual_misfit, 0)) * sensitivity.error,
        inflation=float(inflation),
        null_statistics=null_statistics,
        null_scales=inflation * scales,
        bootstrap_fractions=fractions,
    )
