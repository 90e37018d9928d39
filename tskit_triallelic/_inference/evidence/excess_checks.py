"""Checks on the expected number of sites. A doubt's reach is in the ratio."""

from collections.abc import Iterator

from . import symptoms, thresholds
from .cases import ExcessCase
from .doubts import Cause, Doubt
from .estimate_checks import close_sites
from .values import Evidence

# Where two changes in three are transitions, JC69 expects this much too many sites.
_JC69_SURPLUS = 1 / 3


def mutation_model(case: ExcessCase, evidence: Evidence) -> Iterator[Doubt]:
    if case.assumes_jc69:
        too_low = _JC69_SURPLUS * (1 + evidence.unbounded)
        yield Doubt(Cause.UNKNOWN_MUTATION_MODEL, {}, 0, too_low)


def sequence(case: ExcessCase, evidence: Evidence) -> Iterator[Doubt]:
    if not case.prediction.own_trees and (figures := close_sites(case.data.sites)):
        yield Doubt(Cause.SHORT_SEQUENCE, figures, 0, 0)
    if case.has_fractional_positions:
        yield Doubt(Cause.FRACTIONAL_POSITIONS)
    length = case.data.callable_length
    if length is not None and case.sequence_length > length:
        too_high = (1 + evidence.unbounded) * (1 - length / case.sequence_length)
        yield Doubt(Cause.LENGTH_WITHOUT_TREES, {"length": length}, too_high, 0)


def uneven_rates(case: ExcessCase, _: Evidence) -> Iterator[Doubt]:
    share = symptoms.third_mutation_share(case.data)
    if share > thresholds.MANY_THIRD_MUTATIONS:
        yield Doubt(Cause.UNEVEN_RATES, {"share": share}, 0, 0)


def density(case: ExcessCase, _: Evidence) -> Iterator[Doubt]:
    share = case.num_diallelic / case.sequence_length
    if share > thresholds.MANY_DIALLELIC:
        yield Doubt(Cause.DENSE_VARIATION, {"share": share})
