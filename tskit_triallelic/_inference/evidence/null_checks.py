"""Checks that the null suits the data."""

import math
from collections.abc import Iterator

import numpy as np

from ..._core.data.diallelic import projected_spectrum
from ..._support import checks
from ..likelihood.linkage import automatic_block_size
from ..likelihood.sensitivity import as_seen, diallelic_residual
from ..nulls.demography import replicates_advised
from . import thresholds
from .cases import Case, CountCase
from .doubts import Cause, Doubt
from .values import Evidence


def source_of_the_null(case: Case, _: Evidence | None = None) -> Iterator[Doubt]:
    prediction = case.prediction
    if prediction.sums.origin.uncoalesced:
        yield Doubt(Cause.UNCOALESCED_TREES)
    if prediction.sums.origin.inferred:
        yield Doubt(Cause.INFERRED_TREES)
    if prediction.other_demes is not None:
        ours, theirs = map(checks.listing, prediction.other_demes)
        yield Doubt(Cause.OTHER_POPULATION, {"ours": ours, "theirs": theirs})
    if prediction.unstated_ploidy is not None:
        # A wrong ploidy shows as misfit, which is what counts against a verdict.
        yield Doubt(Cause.UNSTATED_PLOIDY, {"ploidy": prediction.unstated_ploidy}, 0, 0)
    if (fit := prediction.fit) is not None:
        is_vouched_for = fit.converged and not prediction.is_made_here
        reach = 0 if is_vouched_for else math.inf
        for warning in fit.warnings:
            yield Doubt(Cause.DOUBTFUL_FIT, {"warning": warning}, reach, reach)


def number_of_trees(case: CountCase, _: Evidence) -> Iterator[Doubt]:
    origin = case.prediction.sums.origin
    num_sites = len(case.observed.sites)
    needed = origin.replicates_needed(num_sites)
    if origin.num_replicates is not None and origin.num_replicates < needed:
        figures = {
            "num_sites": num_sites,
            "num_replicates": origin.num_replicates,
            "advised": replicates_advised(origin, num_sites),
        }
        yield Doubt(Cause.TOO_FEW_TREES, figures)


def isolated_samples(case: CountCase, _: Evidence) -> Iterator[Doubt]:
    sizes = case.observed.sites.counts.sum(axis=(1, 2))
    if case.prediction.own_trees and len(np.unique(sizes)) > 1:
        yield Doubt(Cause.ISOLATED_SAMPLES)


def unreached_sites(case: CountCase, _: Evidence) -> Iterator[Doubt]:
    num_sites = len(case.observed.sites)
    if num_lost := num_sites - len(case.sensitivity.sites):
        reach = math.inf if case.share_left_out > thresholds.MANY_UNREACHED else 0
        figures = {"num_lost": num_lost, "num_sites": num_sites}
        yield Doubt(Cause.UNREACHED_SITES, figures, reach, reach)


def sites_against_trees(case: CountCase, _: Evidence) -> Iterator[Doubt]:
    if case.share_left_out > thresholds.MANY_UNEXPLAINED:
        yield Doubt(Cause.SITES_AGAINST_TREES, {"share": case.share_left_out})


def diallelic_spectrum(case: CountCase, _: Evidence) -> Iterator[Doubt]:
    """Growth and λ change the triallelic spectrum alike. Diallelic sites show which."""
    diallelic, sums = case.data.diallelic, case.prediction.sums
    if diallelic is None or case.prediction.own_trees or len(sums.sample_sizes) > 1:
        return
    size = len(diallelic.spectrum) - 1
    if size > sums.sample_sizes[0]:
        return
    single = projected_spectrum(np.asarray(sums.single), size)
    expected = as_seen(single, diallelic.folded, case.observed.misidentification)
    block_size = automatic_block_size(case.sensitivity.sites)
    if case.blocks is not None:
        block_size = case.blocks.block_size
    shift, variance, _growth = diallelic_residual(
        case.sensitivity, diallelic, expected, case.min_count, block_size
    )
    if abs(shift) > max(thresholds.TRIFLE, thresholds.CLEAR * math.sqrt(variance)):
        yield biased_by(Cause.DIALLELIC_MISFIT, shift)


def biased_by(cause: Cause, shift: float) -> Doubt:
    figures = {"shift": abs(shift), "direction": "high" if shift > 0 else "low"}
    return Doubt(cause, figures, max(shift, 0), max(-shift, 0))
