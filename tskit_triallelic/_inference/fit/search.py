"""Maximum likelihood fits of a size history."""

import demes
import msprime
import numpy as np

from ..._core.data.dataset import Dataset, sites_of
from ..._core.data.sampling import Sampling
from ..._core.data.sites import Sites
from ..._sources.demography import DemographyLike, Model
from ..._support import checks
from ..._support.feedback import progress_bar, warn_with_result
from ..._support.files import FilePath
from ..._support.naming import as_typed
from ..likelihood.observation import Observation
from ..nulls.fit_result import FitResult
from .data import DiallelicData, DiallelicLike
from .free_history import fit_history
from .free_result import check_enough_sites, free_fit_result
from .likelihood import Likelihood
from .linked import FitBlocks
from .optimiser import Objective, Optimum, inverse_information
from .parameters import (
    FRACTION,
    MISIDENTIFICATION,
    MISIDENTIFICATION_RANGE,
    GraphTemplate,
    Misidentification,
    ModelFunction,
    Parameters,
    Ranges,
    checked_misidentification,
    model_builder,
)
from .profile import Profiles, error_to_span

ModelLike = demes.Graph | FilePath | ModelFunction

_SPREAD = 1.5  # of the random starts, in e-folds
_TRIES_PER_START = 20  # a random start may be an invalid model
_CONVERGED_BONUS = 0.02  # of deviance: twice what a converged search may still gain
_POOR_FIT = 0.005  # divergence per diallelic site
_UNDETERMINED = 3  # a standard error of this many e-folds
_RATE_MEANING = (
    "mutation_rate counts changes of base, and with sequence_length it sets the scale "
    "of sizes and times. msprime's rate also counts silent mutations, as under HKY or "
    "GTR: multiply it by 1 - root_distribution @ diag(transition_matrix)."
)


def fit_demography(
    model: ModelLike | None = None,
    parameters: Ranges | None = None,
    *,
    diallelic: DiallelicLike | None = None,
    sites: Dataset | Sites | None = None,
    folded: bool | None = None,
    mutation_model: msprime.MatrixMutationModel | None = None,
    min_count: int = 1,
    misidentification: Misidentification = 0,
    mutation_rate: float | None = None,
    sequence_length: float | None = None,
    block_size: float | None = None,
    population: str | None = None,
    ploidy: int = 2,
    num_starts: int = 4,
    max_iterations: int = 200,
    random_seed: int | None = None,
    progress: bool | None = None,
) -> FitResult:
    """Fit a size history to diallelic counts, triallelic sites or both.

    Frequencies do not fix the scale of sizes and times. Leave a size or a time out of
    ``parameters``, or give ``mutation_rate`` and ``sequence_length``.

    :param model: A demes graph or file, or a function from keyword parameters to a
        demography. It must be one that the exact solver can take. With none, a
        smooth history with a free size in each epoch is fitted to ``diallelic``.
    :param parameters: A dict from name to ``(start, lower, upper)``. A graph's names are
        paths such as ``"pop.epochs.0.end_time"``, in its own time units. The name
        ``"simultaneous_fraction"`` fits λ too. For a graph, the default is every size
        and time within a factor of 1,000, with the oldest size fixed if it sets the
        scale.
    :param diallelic: A :class:`Dataset`, the result of :func:`diallelic_counts`, counts
        of length n + 1, a masked array, or a dadi or moments spectrum.
    :param sites: Triallelic sites, or a Dataset. Their populations are pooled.
    :param folded: Whether ``diallelic`` is folded, if it does not say so itself.
    :param mutation_model: P for the triallelic sites. Default JC69.
    :param min_count: Leave out rarer derived alleles, at both kinds of site.
    :param misidentification: The share of sites whose ancestral allele is wrong, or
        ``"estimate"`` to fit it.
    :param mutation_rate: Changes of base, per base and generation. msprime's ``rate``
        also counts silent mutations, as under HKY: multiply that by
        ``1 - root_distribution @ diag(transition_matrix)``.
    :param sequence_length: The number of positions that ``diallelic`` covers. Counts
        from a tree sequence supply the length that has trees.
    :param block_size: Take standard errors from the scatter of blocks of this many
        bases. An array as ``diallelic`` must then have a row for each block.
    :param population: The deme that was sampled, if the model has several.
    :param ploidy: The ploidy of the population.
    :param num_starts: Searches to run: one from the start, the rest from near it.
    :param max_iterations: The most steps that one search may try.
    :param random_seed: Seeds the other starts.
    :param progress: Show a progress bar. By default, on a terminal only.
    :return: The estimates, their standard errors and the fitted demography.
    """
    rng = np.random.default_rng(checks.seed_sequence(random_seed))
    num_starts = checks.whole_number("num_starts", num_starts, 1)
    max_iterations = checks.whole_number("max_iterations", max_iterations, 1)
    min_count = checks.whole_number("min_count", min_count, 1)
    misidentification = checked_misidentification(misidentification)
    fits_wrong = misidentification == "estimate"
    wrong = 0.0 if isinstance(misidentification, str) else misidentification
    if block_size is not None:
        block_size = checks.positive("block_size", block_size)
    counted = None
    if diallelic is not None:
        counted = DiallelicData(
            diallelic, folded, min_count, block_size, may_be_empty=model is None
        )
    observed = None
    if sites is not None:
        observed = Observation(_checked_sites(sites), mutation_model, min_count, wrong)
    sampling = sampling_to_fit(counted, observed)
    mutations = _mutations_per_generation(mutation_rate, sequence_length, counted)
    is_folded = counted is not None and counted.folded
    if fits_wrong and (is_folded or (observed is not None and observed.scheme.folded)):
        raise ValueError(
            f"{as_typed('misidentification')} is for polarised data, and these have no "
            "ancestral alleles. Leave it out."
        )
    if model is None:
        if counted is None or sites is not None or parameters or population:
            raise ValueError(
                "With no model, a free history is fitted to the diallelic sites alone. "
                f"Give those, and a model for sites, {as_typed('parameters')} or "
                f"{as_typed('population')}."
            )
        return _fit_freely(
            counted, None if fits_wrong else wrong, sampling, ploidy, mutations
        )
    if parameters is None and not callable(model):
        parameters = GraphTemplate(model).default_parameters(has_scale=bool(mutations))
    if fits_wrong and parameters is not None:
        parameters = {MISIDENTIFICATION: MISIDENTIFICATION_RANGE, **parameters}
    space = Parameters(parameters)
    if sites is None and FRACTION in space.names:
        raise ValueError(f"Only triallelic sites bear on {FRACTION}. Give sites.")
    likelihood = Likelihood(
        counted,
        observed,
        sampling=sampling,
        mutations_per_generation=mutations,
        misidentification=wrong,
        population=population,
        ploidy=ploidy,
    )
    blocks = None if block_size is None else FitBlocks(likelihood, block_size)
    objective = Objective(model_builder(model, space.names), space, likelihood)
    if population is None:
        likelihood.population = _deme(objective.demography(space.start), sampling)
    objective.terms(space.start)  # an invalid start is the user's to hear about

    best = _best_search(objective, space, num_starts, max_iterations, rng, progress)
    _, information = likelihood.score_and_information(best.terms, best.slopes)
    inverse, undetermined = inverse_information(information)
    errors = unlinked_errors = np.sqrt(inverse.diagonal())
    about_blocks: list[str] = []
    if blocks is not None:
        errors, about_blocks = blocks.errors(best.slopes, inverse)
    errors[undetermined] = np.inf
    warnings = _warnings(best, space, errors, likelihood) + about_blocks
    if counted is not None:
        warnings += counted.filter_warnings()
    notes = _assumptions(blocks, ploidy, has_scale=mutations is not None)
    if sampling.ploidy not in (None, ploidy):
        notes += (
            f"The calls have ploidy {sampling.ploidy}. If the population has too, give "
            f"ploidy={sampling.ploidy} (--ploidy), which changes the sizes.",
        )
    for message in warnings:
        warn_with_result(message)
    intervals = {}
    if blocks is not None:
        profiles = Profiles(objective, space, best, max_iterations)
        intervals = profiles.intervals(errors, unlinked_errors)
    return FitResult(
        parameters=space.values(best.point),
        standard_errors=_errors_by_name(space, best, errors, intervals),
        _intervals=intervals,
        demography=objective.demography(best.point),
        log_likelihood=likelihood.log_likelihood(best.terms),
        converged=best.converged,
        num_diallelic=likelihood.num_diallelic,
        num_triallelic=likelihood.num_triallelic,
        population=likelihood.population,
        ploidy=ploidy,
        sampling=sampling,
        has_scale=mutations is not None,
        spectra=np.zeros((2, 0))
        if counted is None
        else counted.beside(np.exp(best.terms[: len(counted.counts)])),
        assumptions=notes,
        warnings=tuple(warnings),
    )


def _errors_by_name(
    space: Parameters,
    best: Optimum,
    errors: np.ndarray,
    intervals: dict[str, tuple[float, float]],
) -> dict[str, float]:
    """In the model's units, and wide enough to span any interval."""
    in_units = errors * space.slopes(best.point)
    named = dict(zip(space.names, in_units.tolist(), strict=True))
    estimates = space.values(best.point)
    for name, interval in intervals.items():
        named[name] = max(named[name], error_to_span(estimates[name], interval))
    return named


def _fit_freely(
    counted: DiallelicData,
    wrong: float | None,
    sampling: Sampling,
    ploidy: int,
    mutations: float | None,
) -> FitResult:
    ploidy = checks.whole_number("ploidy", ploidy, 1)
    check_enough_sites(counted)
    notes: tuple[str, ...] = ()
    if len(sampling.sample_sizes) > 1:
        notes = ("The populations were pooled.",)
    result = free_fit_result(
        counted,
        fit_history(counted, wrong),
        sampling,
        ploidy=ploidy,
        mutations_per_generation=mutations,
        notes=notes,
    )
    for message in result.warnings:
        warn_with_result(message)
    return result


def _checked_sites(sites: Dataset | Sites) -> Sites:
    if not isinstance(sites, Dataset | Sites):
        raise TypeError(
            f"sites must be a Dataset or Sites, not {type(sites).__name__}. Use "
            "read_dataset."
        )
    return sites_of(sites)


def sampling_to_fit(
    counted: DiallelicData | None, observed: Observation | None
) -> Sampling:
    """The sampling of the data, which the exact solver needs to be from one time."""
    known = [] if observed is None else [observed.sites.sampling]
    if counted is not None:
        known.append(counted.sampling or Sampling(sample_sizes=(counted.n,)))
    if not known:
        raise ValueError("There are no data to fit. Give diallelic, sites or both.")
    if fact := known[0].difference(known[-1]):
        raise ValueError(
            f"diallelic and sites differ in their {fact}. Read both from the same "
            "samples, as read_dataset does."
        )
    sampling = max(known, key=lambda x: (bool(x.cohorts), bool(x.populations)))
    if len(times := sampling.times) > 1:
        raise ValueError(
            f"The samples are from different times, {min(times):,g} to {max(times):,g} "
            f"{sampling.time_units} ago, and a fit needs them from one. Choose those of "
            "one time with read_dataset's sample_sets, or test against a demography "
            "that is not fitted."
        )
    return sampling


def _deme(demography: DemographyLike, sampling: Sampling) -> str | None:
    """The deme that labelled data come from, if the model leaves a choice."""
    model = Model(demography)
    names = sampling.populations
    if names is None:
        return None
    is_matched = set(names) <= set(model.names) and len(model.names) > 1
    if model.sole_population is not None and not is_matched:
        return None
    if len(names) > 1:
        raise ValueError(
            "Sites from several demes would need simulation, and a fit uses the exact "
            "solver. Select one population, or use a model of one deme."
        )
    return names[0]


def _mutations_per_generation(
    rate: float | None, length: float | None, counted: DiallelicData | None
) -> float | None:
    if rate is None and length is None:
        return None
    if length is None and counted is not None and counted.sampling is not None:
        length = counted.sampling.callable_length
    if rate is None or length is None or counted is None:
        raise ValueError(
            f"To set the scale, give {as_typed('mutation_rate')}, "
            f"{as_typed('sequence_length')} and diallelic sites together."
        )
    length = checks.positive("sequence_length", length)
    if counted.counts.sum() > length:
        raise ValueError(
            f"{counted.counts.sum():,.0f} diallelic sites exceed the sequence length, "
            f"{length:,g}. Count every position, variable or not."
        )
    return checks.positive("mutation_rate", rate) * length * counted.share_in_spectrum


def _assumptions(
    blocks: FitBlocks | None, ploidy: int, *, has_scale: bool
) -> tuple[str, ...]:
    linkage = (
        "Sites are unlinked; if not, the standard errors are too small without "
        "block_size."
    )
    if blocks is not None:
        linkage = (
            f"Standard errors come from the scatter of {blocks.count:,} blocks of "
            f"length {blocks.block_size:,g}, and 1.96 of them reach the far end of the "
            "interval. An end at a parameter's bound means that the data set no limit."
        )
    scale = "The parameters left fixed set the scale of sizes and times."
    return (
        "The sites are neutral and come from one randomly mating population, of ploidy "
        f"{ploidy}.",
        linkage,
        _RATE_MEANING if has_scale else scale,
    )


def _best_search(
    objective: Objective,
    space: Parameters,
    num_starts: int,
    max_iterations: int,
    rng: np.random.Generator,
    progress: bool | None,
) -> Optimum:
    from scipy.special import ndtr, ndtri

    # Other starts are normal around the given one, truncated to the bounds.
    reach = ndtr((np.array([space.lower, space.upper]) - space.start) / _SPREAD)
    found: list[Optimum] = []
    with progress_bar(progress, "Fitting", num_starts, "starts") as bar:
        for attempt in range(_TRIES_PER_START * num_starts):
            offset = _SPREAD * ndtri(rng.uniform(*reach)) if attempt else 0
            if optimum := objective.search(space.start + offset, max_iterations):
                found.append(optimum)
                bar.update()
            if len(found) == num_starts:
                break
    if not found:
        raise ValueError(
            "The model is invalid all around the start. Choose another start."
        )
    return min(
        found,
        key=lambda optimum: optimum.deviance - _CONVERGED_BONUS * optimum.converged,
    )


def _warnings(
    best: Optimum, space: Parameters, errors: np.ndarray, likelihood: Likelihood
) -> list[str]:
    names = np.array(space.names)
    found = []
    if not best.converged:
        found.append(
            "The fit did not converge, so these are not the best estimates. Try other "
            "starts, more iterations or a simpler model."
        )
    undetermined = np.isinf(errors) | (errors > _UNDETERMINED) & space.is_log
    if undetermined.any():
        found.append(
            f"The data cannot identify {checks.listing(names[undetermined])}. "
            "Frequencies do not fix the scale: leave a size or time fixed, give "
            "mutation_rate and sequence_length, or fit fewer parameters."
        )
    # No wrong ancestors at all is an answer, and no bound to be widened.
    on_bound = best.on_bound & (
        (names != MISIDENTIFICATION) | (best.point > space.start)
    )
    if on_bound.any():
        found.append(
            f"The fit ended on a bound of {checks.listing(names[on_bound])}, so "
            "the standard errors are unreliable. Widen the bounds if they can be."
        )
    if likelihood.diallelic_misfit(best.terms) > _POOR_FIT:
        found.append(
            "The fitted model describes the diallelic spectrum poorly, so it is a "
            "doubtful null. Add an epoch, or check for structure, wrong ancestors and "
            "filtering."
        )
    return found
