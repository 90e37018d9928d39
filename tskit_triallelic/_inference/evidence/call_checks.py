"""Checks for errors, filters and further mutations in the sites themselves."""

from collections.abc import Iterator

from ..._core.cells import total
from ..._core.data.sampling import counts_generations
from ..._support.naming import as_typed
from . import symptoms, thresholds
from .cases import CountCase
from .doubts import Cause, Doubt
from .values import Evidence


def rarest_alleles(case: CountCase, _: Evidence) -> Iterator[Doubt]:
    data, count = case.data, case.min_count
    if data.diallelic is None:
        return
    alleles = "singletons" if count == 1 else f"alleles with {count} copies"
    figures = {"alleles": alleles, "advised": count + 1}
    if symptoms.looks_filtered(data, count):
        yield Doubt(Cause.RARE_ALLELES_LACKING, figures)
    elif (false := symptoms.false_share(data, count)).is_clear:
        shift = thresholds.SHIFT_PER_FALSE_SHARE * false.share
        yield Doubt(Cause.FALSE_CALLS, figures | {"share": false.share}, shift, shift)


def doubled_genomes(case: CountCase, _: Evidence) -> Iterator[Doubt]:
    """Pairs would give the right null for such data, but Theorem 2 does not hold."""
    if case.data.diallelic is None:
        return
    spectrum = case.data.diallelic.spectrum
    if [symptoms.is_thin(spectrum, count) for count in (1, 2, 3)] == [True, False, True]:
        yield Doubt(Cause.DOUBLED_GENOMES)


def harsher_filter(case: CountCase, _: Evidence) -> Iterator[Doubt]:
    """Such a filter fades with the count, and a tail too slight to see can move λ."""
    counts = range(1, case.min_count) if case.data.diallelic is not None else ()
    if any(symptoms.lacks_third_alleles(case.data, count) for count in counts):
        too_high = thresholds.UNSEEN_FILTER * case.sensitivity.error
        yield Doubt(Cause.THIRD_ALLELES_FILTERED, {}, too_high, too_low=0)


def mutation_rate(case: CountCase, _: Evidence) -> Iterator[Doubt]:
    sums = case.prediction.sums
    if case.mutation_rate is None:
        return
    if not counts_generations(sums.origin.time_units):
        raise ValueError(
            f"{as_typed('mutation_rate')} is per generation, and the null's times are "
            f"in {sums.origin.time_units}. Leave it out, or rescale the trees."
        )
    per_site = case.mutation_rate * total(sums.single) / sums.origin.covered_share
    share = per_site / 2  # with a third mutation, if trees and rates vary somewhat
    if share > thresholds.MANY_THIRD_MUTATIONS:
        too_low = thresholds.SHIFT_PER_THIRD_MUTATION * share
        yield Doubt(Cause.HIGH_MUTATION_RATE, {"per_site": per_site}, 0, too_low)


def third_mutations(case: CountCase, _: Evidence) -> Iterator[Doubt]:
    share = symptoms.third_mutation_share(case.data)
    if share > thresholds.MANY_THIRD_MUTATIONS:
        too_low = thresholds.SHIFT_PER_THIRD_MUTATION * share
        yield Doubt(Cause.THIRD_MUTATIONS, {"share": share}, 0, too_low)
