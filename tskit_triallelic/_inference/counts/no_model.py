"""The test that builds its own null from the diallelic sites."""

import dataclasses

import msprime
import numpy as np

from ..._core.data import reductions
from ..._core.data.dataset import Dataset
from ..._core.data.sites import check_some_sites
from ..._core.sums.branch_sums import BranchSums
from ..._sources.demography import DemographyLike, Model
from ..._sources.expected import Expectation
from ..evidence import call_checks, estimate_checks, null_checks, symptoms, thresholds
from ..evidence.cases import CountCase
from ..evidence.doubts import run_checks
from ..fit.data import DiallelicData
from ..fit.free_history import fit_history
from ..fit.free_result import check_enough_sites, free_fit_result
from ..fit.search import sampling_to_fit
from ..likelihood.linkage import automatic_block_size
from ..likelihood.observation import Observation, check_has_ancestors
from ..likelihood.sensitivity import Sensitivity, count_class, diallelic_residual
from ..nulls.prediction import Prediction
from . import choices
from .extra_mutations import Correction, correction_for
from .result import LikelihoodRatioResult, result_of
from .settings import Settings
from .weighing import weigh

_CHECKS = (
    estimate_checks.goodness_of_fit,
    null_checks.source_of_the_null,
    estimate_checks.linkage,
    call_checks.rarest_alleles,
    call_checks.harsher_filter,
    call_checks.saturation,
    estimate_checks.diallelic_linkage,
    estimate_checks.below_zero,
    estimate_checks.number_of_bootstraps,
    estimate_checks.information,
)


def test_with_no_model(data: Dataset, settings: Settings) -> LikelihoodRatioResult:
    if data.diallelic is None or data.four_allele_sites is None:
        raise ValueError(
            "A null cannot be fitted without diallelic sites, which a table lacks. Give "
            "the VCF or the tree sequence, or a null (--demography)."
        )
    if settings.misidentification is None and _lacks_most_ancestors(data):
        data = reductions.without_ancestors(data)
    check_some_sites(data.sites)
    data, settings, chosen = _choose(data, settings)
    assert data.diallelic is not None
    diallelic, min_count = data.diallelic, settings.min_count or 1
    wrong = float(settings.misidentification or 0)
    observed = Observation(
        data.sites, settings.mutation_model, min_count, wrong, settings.pair_matrix
    )
    if settings.block_size is None:
        block_size = automatic_block_size(observed.sites)
        settings = dataclasses.replace(settings, block_size=block_size)
    blocks = settings.blocks(observed.sites)
    chosen["Blocks"] = "none, as there are too few sites"
    if blocks is not None:
        chosen["Blocks"] = f"{blocks.count:,}, of up to {blocks.block_size:,.10g} bases"

    counted = DiallelicData(diallelic, None, min_count, None)
    history = fit_history(counted, wrong)
    correction = correction_for(data, history, observed.mutations, min_count)
    if correction is None:
        raise ValueError(
            f"No mutation rate gives {data.sites.num_sites:,} triallelic sites beside "
            f"only {diallelic.num_sites:,.0f} diallelic ones. Give a file that has not "
            "been thinned, or give a demography."
        )
    history = fit_history(counted, wrong, correction.diallelic)
    chosen["Third mutations"] = f"allowed for, at {correction.share:.1%} of the sites"
    fit = free_fit_result(
        counted,
        history,
        sampling_to_fit(counted, None),
        ploidy=settings.ploidy,
        mutations_per_generation=None,
        notes=("Sites that mutated more than once were allowed for.",),
    )
    size = max(observed.largest_sample, counted.n)
    sums = correction.applied_to(_solve(fit.demography, size, settings))
    if settings.save_null is not None:
        sums.dump(settings.save_null)
    prediction = Prediction(sums, fit=fit, is_made_here=True)
    tables, _ = prediction.tables(observed, settings.progress)
    sensitivity = Sensitivity(observed.sites, tables, "the null never gives it")
    residual = diallelic_residual(
        sensitivity, diallelic, fit.spectra[1], min_count, settings.block_size
    )
    # Clear false calls are a doubt. What might be a few of them is an error.
    false = symptoms.false_share(data, min_count)
    errors = (
        residual.shift,
        _shift_of(correction, sensitivity) * correction.relative_error,
        0 if false.is_clear else thresholds.SHIFT_PER_FALSE_SHARE * false.share,
        thresholds.UNSEEN_ERROR * sensitivity.site_error,
    )
    case = CountCase(
        data=data,
        prediction=prediction,
        observed=observed,
        sensitivity=sensitivity,
        blocks=blocks,
        corrected_share=correction.share,
        residual=residual,
    )
    null_variance = residual.variance + sum(x**2 for x in errors)
    evidence = weigh(case, settings, null_variance=null_variance, allows_for_misfit=True)
    doubts = run_checks(_CHECKS, case, evidence)
    assumptions = [
        "Both kinds of site are neutral, come from the same genealogies, and were "
        "called and filtered alike.",
    ]
    if settings.save_null is not None:
        assumptions.append(
            "The saved null keeps none of these choices, nor its own error. A test that "
            "is given it takes it as exact, and so has too narrow an interval."
        )
    return result_of(case, evidence, doubts, settings, assumptions, chosen)


def _lacks_most_ancestors(data: Dataset) -> bool:
    rest = data.unpolarisable
    return rest is not None and rest.sites.num_sites > data.sites.num_sites


def _choose(
    data: Dataset, settings: Settings
) -> tuple[Dataset, Settings, dict[str, str]]:
    check_has_ancestors(data.sites, settings.misidentification)
    whole, pooling = choices.pooled(data)
    data, min_count, chosen = _choose_sites(whole, settings)
    assert data.diallelic is not None
    ancestors = choices.ancestors_for(
        data.diallelic, min_count, settings.misidentification
    )
    if data.sites.polarised and not ancestors.are_used:
        # More sites can now be used, so the choices are made again.
        data, min_count, chosen = _choose_sites(
            reductions.without_ancestors(whole), settings
        )
    if pooling is not None:
        chosen = {"Populations": pooling, **chosen}
    chosen["Ancestral alleles"] = ancestors.text
    model = settings.mutation_model
    chosen["Mutation model"] = "as given"
    if model is None:
        model, chosen["Mutation model"] = choices.mutation_model_for(data, min_count)
    settings = dataclasses.replace(
        settings,
        mutation_model=model,
        min_count=min_count,
        misidentification=ancestors.wrong,
    )
    return data, settings, chosen


def _choose_sites(
    data: Dataset, settings: Settings
) -> tuple[Dataset, int, dict[str, str]]:
    data, subsample = choices.of_workable_size(data, settings.random_seed)
    chosen = {} if subsample is None else {"Subsample": subsample}
    min_count = settings.min_count
    chosen["min_count"] = f"{min_count}, as given"
    if min_count is None:
        min_count, chosen["min_count"] = choices.min_count_for(data)
    assert data.diallelic is not None
    counted = DiallelicData(data.diallelic, None, min_count, None, may_be_empty=True)
    sampling_to_fit(counted, None)
    check_enough_sites(counted)
    return data, min_count, chosen


def _solve(demography: DemographyLike, n: int, settings: Settings) -> BranchSums:

    samples = [msprime.SampleSet(n, ploidy=1)]
    return Expectation(
        Model(demography), samples, ploidy=settings.ploidy, progress=settings.progress
    ).branch_sums()


def _shift_of(correction: Correction, sensitivity: Sensitivity) -> float:
    """How far λ would move if neither spectrum were corrected."""
    size = len(correction.triallelic)
    b, c = np.minimum(sensitivity.classes, size - 1).T
    direct = sensitivity.shift(np.log(correction.triallelic[b, c]))
    classes = count_class(np.arange(len(correction.diallelic)))[1:]
    by_class = np.bincount(classes, np.log(correction.diallelic[1:])) / np.bincount(
        classes
    )
    return direct - float(sensitivity.by_class(size) @ by_class)
