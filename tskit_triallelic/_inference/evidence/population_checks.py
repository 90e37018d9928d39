"""Checks on the test by population."""

from collections.abc import Iterator

from . import thresholds
from .cases import PopulationCase
from .doubts import Cause, Doubt
from .values import ControlEvidence


def informative_labels(_: PopulationCase, evidence: ControlEvidence) -> Iterator[Doubt]:
    """Labels that say nothing still give the equation a small slope, by chance."""
    if evidence.site_error > thresholds.UNINFORMATIVE:
        yield Doubt(Cause.UNINFORMATIVE_LABELS)


def one_population(case: PopulationCase, evidence: ControlEvidence) -> Iterator[Doubt]:
    """A mechanism is at work in every population, and a batch's errors in one."""
    if case.elsewhere is not None and case.surplus > thresholds.CLEAR:
        estimate, error, _ = case.elsewhere
        figures = {"population": case.population, "estimate": estimate, "error": error}
        yield Doubt(Cause.ONE_POPULATION, figures, evidence.unbounded - estimate, 0)
