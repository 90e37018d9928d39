"""The verdict: one function of the evidence and the doubts."""

from collections.abc import Sequence
from typing import Literal, TypedDict

from ..._support.feedback import warn_with_result
from . import thresholds
from .doubts import Doubt
from .values import Evidence, Placebo
from .words import in_words

Verdict = Literal["simultaneous", "no evidence", "withheld"]


class Reservations(TypedDict):
    """The fields in which every test's result shows its doubts."""

    reasons: tuple[str, ...]
    causes: tuple[str, ...]
    warnings: tuple[str, ...]


def could_change(evidence: Evidence, doubt: Doubt) -> bool:
    from scipy.special import ndtri

    error = min(evidence.standard_error, 1)
    if not evidence.rejects:  # the answer is the interval's upper end
        return doubt.too_low > max(thresholds.TRIFLE, error)
    margin = evidence.estimate - ndtri(evidence.confidence) * error
    bearable = min(margin, max(thresholds.SPOILS_ESTIMATE, 2 * error))
    return doubt.too_high > max(bearable, min(thresholds.TRIFLE, evidence.estimate / 2))


def verdict(evidence: Evidence, doubts: Sequence[Doubt]) -> Verdict:
    if any(could_change(evidence, doubt) for doubt in doubts):
        return "withheld"
    return "simultaneous" if evidence.rejects else "no evidence"


def reported(evidence: Evidence, doubts: Sequence[Doubt]) -> Reservations:
    """Put the doubts in words, and issue each as a warning."""
    by_words = {in_words(doubt): doubt for doubt in doubts}
    for words in by_words:
        warn_with_result(words)
    return Reservations(
        reasons=tuple(
            words for words, doubt in by_words.items() if could_change(evidence, doubt)
        ),
        causes=tuple(doubt.cause.value for doubt in by_words.values()),
        warnings=tuple(by_words),
    )


def placebo_rows(placebo: Placebo | None) -> list[tuple[str, str]]:
    return [] if placebo is None else [("Placebo, which should be 0", str(placebo))]


def withheld_lines(reasons: tuple[str, ...]) -> list[str]:
    return ["Withheld. The figures below cannot be trusted, because:", *reasons]


def verdict_lines(
    verdict: Verdict,
    reasons: tuple[str, ...],
    estimate: float,
    interval: tuple[float, float],
    confidence: float,
    min_count: int,
) -> list[str]:
    level = f"{round(100 * (1 - confidence), 10):g}%"
    if verdict == "withheld":
        return withheld_lines(reasons)
    finding = (
        f"No evidence of simultaneous mutation at the {level} level. A share of up to "
        f"{interval[1]:.1%} cannot be ruled out."
    )
    if verdict == "simultaneous":
        finding = (
            f"Simultaneous. Independent mutations are rejected at the {level} level: "
            f"about {estimate:.1%} of these sites ({interval[0]:.1%} to "
            f"{interval[1]:.1%}) gained both new alleles at once."
        )
    scope = (
        f"This share is among sites whose two new alleles have at least {min_count} "
        "copies each. Among all triallelic sites it may differ."
    )
    return [finding, scope] if min_count > 1 else [finding]
