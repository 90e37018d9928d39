"""Whether a test's answer can be believed."""

import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

Verdict = Literal["simultaneous", "no evidence", "withheld"]

TRIFLE = 0.01  # of λ: too little to withhold a verdict for, however many the sites
_SPOILS_ESTIMATE = 0.05


class Doubt(NamedTuple):
    """A contradicted assumption, and how far it could have moved the estimate of λ."""

    text: str  # the cause and the way out
    too_high: float = math.inf
    too_low: float = math.inf


def decide(
    doubts: Iterable[Doubt], rejected: bool, estimate: float, error: float, level: float
) -> tuple[Verdict, tuple[str, ...]]:
    """The verdict, and the doubts that could change the answer."""
    from scipy.special import ndtri

    margin = estimate - ndtri(1 - level) * error

    def could_change(doubt: Doubt) -> bool:
        if not rejected:  # the answer is the interval's upper end
            return doubt.too_low > max(TRIFLE, error)
        bearable = min(margin, max(_SPOILS_ESTIMATE, 2 * error))
        return doubt.too_high > max(bearable, min(TRIFLE, estimate / 2))

    reasons = tuple(dict.fromkeys(doubt.text for doubt in doubts if could_change(doubt)))
    if reasons:
        return "withheld", reasons
    return ("simultaneous" if rejected else "no evidence"), ()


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
        return ["Withheld. The figures below cannot be trusted, because:", *reasons]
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
