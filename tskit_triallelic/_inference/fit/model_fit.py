"""The fit of a given model: its search, its errors and its result."""

import numpy as np

from ..._core.sample_sizes import check_sample_size
from ..._support import checks
from ..._support.feedback import progress_bar
from ..nulls.fit_result import FitResult
from .likelihood import Likelihood
from .linked import FitBlocks
from .optimiser import Objective, Optimum, inverse_information
from .parameters import FRACTION, MISIDENTIFICATION, Parameters
from .profile import Profiles, error_to_span

_POOR_FIT = 0.005  # divergence per diallelic site
_UNDETERMINED = 3  # a standard error of this many e-folds
_RATE_MEANING = (
    "mutation_rate counts changes of base, and with sequence_length it sets the scale "
    "of sizes and times. msprime's rate also counts silent mutations, as under HKY or "
    "GTR: multiply it by 1 - root_distribution @ diag(transition_matrix)."
)


def fit_model(
    objective: Objective,
    block_size: float | None,
    num_starts: int,
    rng: np.random.Generator,
    progress: bool | None,
) -> FitResult:
    likelihood, space = objective.likelihood, objective.space
    if likelihood.observed is None and FRACTION in space.names:
        raise ValueError(f"Only triallelic sites bear on {FRACTION}. Give sites.")
    if (classes := likelihood.classes) is not None:
        if not classes.counts.max(initial=0) >= 1:
            raise ValueError(
                "diallelic holds no sites to fit. It must be counts, not proportions: "
                "with tskit, pass span_normalise=False."
            )
        check_sample_size(classes.n)
    blocks = None if block_size is None else FitBlocks(likelihood, block_size)
    objective.terms(space.start)  # an invalid start is the user's to hear about
    if not likelihood.is_structured:
        return _result(objective, objective.search(num_starts, rng, progress), blocks)
    with progress_bar(progress, "Fitting", None, "models") as objective.bar:
        return _result(objective, objective.search(num_starts, rng, False), blocks)


def _result(objective: Objective, best: Optimum, blocks: FitBlocks | None) -> FitResult:
    likelihood, space = objective.likelihood, objective.space
    _, information = likelihood.score_and_information(best.terms, best.slopes)
    inverse, undetermined = inverse_information(information, objective.slope_noise(best))
    errors = unlinked_errors = np.sqrt(inverse.diagonal())
    about_blocks: list[str] = []
    if blocks is not None:
        errors, about_blocks = blocks.errors(best.slopes, inverse)
    errors[undetermined] = np.inf
    warnings = _warnings(best, space, errors, likelihood) + about_blocks
    spectra = np.zeros((2, 0))
    if (classes := likelihood.classes) is not None:
        warnings += classes.filter_warnings()
        spectra = classes.beside(np.exp(best.terms[: len(classes.counts)]))
    intervals = {}
    if blocks is not None:
        intervals = Profiles(objective, best).intervals(errors, unlinked_errors)
    return FitResult(
        parameters=space.values(best.point),
        standard_errors=_errors_by_name(space, best, errors, intervals),
        _intervals=intervals,
        _is_structured=likelihood.is_structured,
        demography=objective.demography(best.point),
        log_likelihood=likelihood.log_likelihood(best.terms),
        converged=best.converged,
        num_diallelic=likelihood.num_diallelic,
        num_triallelic=likelihood.num_triallelic,
        population=likelihood.demes[0] if len(likelihood.demes) == 1 else None,
        ploidy=likelihood.ploidy,
        sampling=likelihood.sampling,
        has_scale=likelihood.has_scale,
        spectra=spectra,
        assumptions=_assumptions(likelihood, blocks),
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


def _assumptions(likelihood: Likelihood, blocks: FitBlocks | None) -> tuple[str, ...]:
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
    origin = "one randomly mating population"
    if likelihood.is_structured:
        origin = "demes that each mate at random"
    notes = [
        f"The sites are neutral and come from {origin}, of ploidy {likelihood.ploidy}.",
        linkage,
        _RATE_MEANING if likelihood.has_scale else scale,
    ]
    if likelihood.is_structured and blocks is not None:
        notes.append(
            "An interval also runs to a bound if migration gets too strong to solve. "
            "Migrants bring long linked stretches, so intervals are too narrow unless "
            "blocks are long and there are many of them."
        )
    elif likelihood.is_structured:
        notes.append(
            "With migration, linkage often makes the true errors ten times these."
        )
    for data in (likelihood.classes, likelihood.cells):
        notes += [] if data is None else data.notes
    if (of_calls := likelihood.sampling.ploidy) not in (None, likelihood.ploidy):
        notes.append(
            f"The calls have ploidy {of_calls}. If the population has too, give "
            f"ploidy={of_calls} (--ploidy), which changes the sizes."
        )
    return tuple(notes)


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
        advice = "Add an epoch, or check for structure, wrong ancestors and filtering."
        if likelihood.is_structured:
            advice = (
                "Linked sites from ten million bases often stray this far from the true "
                "model. With more, check the labels, ancestors and filtering, or add an "
                "epoch or migration."
            )
        found.append(
            "The fitted model describes the diallelic spectrum poorly, so it is a "
            f"doubtful null. {advice}"
        )
    return found
