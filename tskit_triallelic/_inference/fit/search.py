"""Maximum likelihood fits of a size history."""

from typing import Any

import numpy as np

from ..._core.sites import Sites
from ..._support import checks
from ..._support.feedback import progress_bar, warn
from ..shared.observation import Observation
from .likelihood import DiallelicData, Likelihood
from .optimiser import Objective, Optimum, inverse_information
from .parameters import FRACTION, GraphTemplate, Parameters, deme_of, model_builder
from .result import FitResult

_NUM_BLOCK_BOOTSTRAPS = 1000
_SPREAD = 1.5
_POOR_FIT = 0.005  # divergence per diallelic site
_UNDETERMINED = 3  # a standard error of this many e-folds


def fit_demography(
    model: Any,
    parameters: Any = None,
    *,
    diallelic: Any = None,
    sites: Sites | None = None,
    folded: bool | None = None,
    mutation_model: Any = None,
    min_count: int = 1,
    misidentification: float = 0,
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
        demography. It must be one that the exact solver can take.
    :param parameters: A dict from name to ``(start, lower, upper)``. A graph's names are
        paths such as ``"pop.epochs.0.end_time"``, in its own time units. The name
        ``"simultaneous_fraction"`` fits λ too. For a graph, the default is every size
        and time within a factor of 1,000, with the oldest size fixed if it sets the
        scale.
    :param diallelic: Counts of length n + 1, a dadi or moments spectrum, a masked array,
        or the result of :func:`diallelic_counts`.
    :param sites: Triallelic sites. Their populations are pooled.
    :param folded: Whether ``diallelic`` is folded, if it does not say so itself.
    :param mutation_model: P for the triallelic sites. Default JC69.
    :param min_count: Leave out rarer derived alleles, at both kinds of site.
    :param misidentification: The share of sites whose ancestral allele is wrong.
    :param mutation_rate: Changes of state per base and generation.
    :param sequence_length: The number of positions that ``diallelic`` covers.
    :param block_size: Take standard errors from a bootstrap of blocks of this length.
        ``diallelic`` must then come from :func:`diallelic_counts` with the same
        ``block_size``, or have a row for each block.
    :param population: The deme that was sampled, if the model has several.
    :param ploidy: The ploidy of the population.
    :param num_starts: Searches to run: one from the start, the rest from near it.
    :param max_iterations: The most steps that one search may try.
    :param random_seed: Seeds the other starts and the block bootstrap.
    :param progress: Show a progress bar. By default, on a terminal only.
    """
    rng = np.random.default_rng(checks.seed_sequence(random_seed))
    num_starts = checks.whole_number("num_starts", num_starts, 1)
    max_iterations = checks.whole_number("max_iterations", max_iterations, 1)
    min_count = checks.whole_number("min_count", min_count, 1)
    wrong = checks.number_in("misidentification", misidentification, 0, 0.5, "[)")
    mutations = _mutations_per_generation(mutation_rate, sequence_length, diallelic)
    if parameters is None and not callable(model):
        parameters = GraphTemplate(model).default_parameters(has_scale=bool(mutations))
    space = Parameters(parameters)
    _check_data(diallelic, sites, space)
    build = model_builder(model, space.names)
    likelihood = Likelihood(
        None
        if diallelic is None
        else DiallelicData(diallelic, folded, min_count, block_size),
        None if sites is None else Observation(sites, mutation_model, min_count, wrong),
        mutations,
        wrong,
        population,
        ploidy,
    )
    if sequence_length is not None and likelihood.num_diallelic > sequence_length:
        raise ValueError(
            f"{likelihood.num_diallelic:,.0f} diallelic sites exceed the sequence "
            f"length, {sequence_length:,g}. Count every position, variable or not."
        )
    blocks = None if block_size is None else likelihood.blocks(block_size)
    objective = Objective(build, space, likelihood)
    if population is None and sites is not None:
        likelihood.population = deme_of(objective.demography(space.start), sites)
    objective.terms(space.start)  # an invalid start is the user's to hear about

    best = _best_search(objective, space, num_starts, max_iterations, rng, progress)
    _, information = likelihood.score_and_information(best.terms, best.slopes)
    inverse, undetermined = inverse_information(information)
    errors = np.sqrt(inverse.diagonal())
    if blocks is not None:
        # Each resample is fitted by one scoring step from the optimum.
        scores = likelihood.block_scores(blocks, best.slopes)
        even = np.full(len(scores), 1 / len(scores))
        repeats = rng.multinomial(len(scores), even, _NUM_BLOCK_BOOTSTRAPS)
        errors = (repeats @ scores @ inverse).std(axis=0) / np.sqrt(1 - even[0])
    errors[undetermined] = np.inf
    warnings = _warnings(best, space, errors, likelihood)
    for message in warnings:
        warn(message)
    return FitResult(
        parameters=space.values(best.point),
        standard_errors=dict(
            zip(space.names, (errors * space.slopes(best.point)).tolist(), strict=True)
        ),
        demography=objective.demography(best.point),
        log_likelihood=likelihood.log_likelihood(best.terms),
        converged=best.converged,
        num_diallelic=likelihood.num_diallelic,
        num_triallelic=likelihood.num_triallelic,
        population=likelihood.population,
        ploidy=ploidy,
        assumptions=(
            "The sites are neutral and come from one randomly mating population.",
            "Sites are unlinked; if not, the standard errors are too small without "
            "block_size."
            if blocks is None
            else f"Standard errors come from a bootstrap of {len(blocks[0]):,} blocks.",
            "mutation_rate and sequence_length set the scale of sizes and times."
            if mutations
            else "The parameters left fixed set the scale of sizes and times.",
        ),
        warnings=tuple(warnings),
    )


def _mutations_per_generation(rate: Any, length: Any, diallelic: Any) -> float | None:
    if rate is None and length is None:
        return None
    if rate is None or length is None or diallelic is None:
        raise ValueError(
            "To set the scale, give mutation_rate, sequence_length and diallelic "
            "together."
        )
    return checks.positive("mutation_rate", rate) * checks.positive(
        "sequence_length", length
    )


def _check_data(diallelic: Any, sites: Any, space: Parameters) -> None:
    if diallelic is None and sites is None:
        raise ValueError("There are no data to fit. Give diallelic, sites or both.")
    if sites is not None and not isinstance(sites, Sites):
        raise TypeError(
            f"sites must be Sites, not {type(sites).__name__}. Use read_vcf or "
            "triallelic_sites."
        )
    if sites is None and FRACTION in space.names:
        raise ValueError(f"Only triallelic sites bear on {FRACTION}. Give sites.")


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
        for attempt in range(20 * num_starts):  # a random start may be an invalid model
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
    return min(found, key=lambda optimum: optimum.deviance - 0.02 * optimum.converged)


def _warnings(
    best: Optimum, space: Parameters, errors: np.ndarray, likelihood: Likelihood
) -> list[str]:
    names, found = np.array(space.names), []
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
    if best.on_bound.any():
        found.append(
            f"The fit ended on a bound of {checks.listing(names[best.on_bound])}, so "
            "the standard errors are unreliable. Widen the bounds if they can be."
        )
    if likelihood.diallelic_misfit(best.terms) > _POOR_FIT:
        found.append(
            "The fitted model describes the diallelic spectrum poorly, so it is a "
            "doubtful null. Add an epoch, or check for structure, wrong ancestors and "
            "filtering."
        )
    return found
