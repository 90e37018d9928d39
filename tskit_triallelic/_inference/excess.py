"""Are there more triallelic sites than independent mutations explain?"""

import dataclasses
import math
from typing import Any

import msprime
import numpy as np
import tskit

from .._core.mutation_models import Mutations
from .._core.sites import Sites, check_some_sites
from .._core.tree_input import SampleSets
from .._readers.diallelic import DiallelicCounts, diallelic_counts
from .._support import checks
from .._support.feedback import describe_interval, skipped_rows, warn
from .expected_count import estimated_mutations, triallelic_chance
from .shared.linkage import linkage_warning
from .shared.nulls import Null, data_sites, stand_in
from .shared.result import Findings

_MIN_CHANGES = 100  # fewer leave P too uncertain
_MANY_DIALLELIC = 0.2


@dataclasses.dataclass(frozen=True, repr=False, kw_only=True)
class ExcessResult(Findings):
    """The number of triallelic sites beside what independent mutations predict."""

    #: The triallelic sites.
    observed: int
    #: Their expected number, given the number of diallelic sites.
    expected: float
    #: ``observed / expected``.
    ratio: float
    #: An interval for the ratio.
    confidence_interval: tuple[float, float]
    #: One-sided: the chance of at least this many sites.
    pvalue: float
    #: The coefficient of variation of the mutation rate that was assumed.
    rate_cv: float
    #: The coefficient of variation that would explain the count, or 0 if none is needed.
    explaining_cv: float
    num_diallelic: float
    sequence_length: float
    confidence: float
    skipped: dict[str, int]
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]

    def _title(self) -> str:
        return "Test for an excess of triallelic sites"

    def _rows(self) -> list[tuple[str, str]]:
        return [
            ("Sequence length", f"{self.sequence_length:,.0f}"),
            ("Diallelic sites", f"{self.num_diallelic:,.0f}"),
            ("Triallelic sites observed", f"{self.observed:,}"),
            *skipped_rows(self.skipped),
            ("Triallelic sites expected", f"{self.expected:,.1f}"),
            ("Ratio", f"{self.ratio:.3f}"),
            (
                f"{100 * self.confidence:g}% interval",
                describe_interval(self.confidence_interval),
            ),
            (
                "p-value",
                f"{self.pvalue:.3g}" if self.pvalue > 1e-300 else "below 1e-300",
            ),
        ]

    def _verdict(self) -> list[str]:
        if self.pvalue > 1 - self.confidence:
            return [
                "No evidence of more triallelic sites than independent mutations "
                "explain."
            ]
        return [
            "There are more triallelic sites than expected. That need not mean "
            "simultaneous mutation: variation in the mutation rate between sites, with "
            f"a coefficient of variation (CV) of {self.explaining_cv:.2f}, would "
            "explain the excess."
        ]


def excess_test(
    data: Any,
    null: Any = None,
    *,
    num_diallelic: Any = None,
    sequence_length: float | None = None,
    mutation_model: Any = None,
    rate_variation: Any = 0,
    confidence: float = 0.95,
    sample_sets: Any = None,
    **options: Any,
) -> ExcessResult:
    """Compare the number of triallelic sites with what the diallelic ones predict.

    :param data: A tree sequence, or polarised :class:`Sites`.
    :param null: As for :func:`likelihood_ratio_test`.
    :param num_diallelic: The number of diallelic sites, or the result of
        :func:`diallelic_counts`, from the same samples and filters as the sites. A tree
        sequence supplies its own.
    :param sequence_length: The number of positions that passed those filters, variable
        or not. A tree sequence supplies its own.
    :param mutation_model: P. By default it is estimated from the diallelic changes. If
        they are not at hand, JC69 is assumed with a warning.
    :param rate_variation: The coefficient of variation (CV) of the mutation rate between
        sites, or an ``msprime.RateMap`` to take it from.
    :param confidence: The level of the interval.
    :param sample_sets: As for :func:`likelihood_ratio_test`.
    :param options: Those of :func:`expected_branch_sums`, if the null is a demography.
    """
    confidence = checks.number_in("confidence", confidence, 0, 1, "()")
    cv, sites = _rate_cv(rate_variation), data_sites(data, null, sample_sets)
    if isinstance(data, tskit.TreeSequence):
        sequence_length = (
            data.sequence_length if sequence_length is None else sequence_length
        )
        if num_diallelic is None:
            num_diallelic = diallelic_counts(
                data, sample_sets=sample_sets, isolated_as_missing=False
            )
    elif isinstance(num_diallelic, DiallelicCounts):
        _check_same_sample(sites, len(num_diallelic.spectrum) - 1)
    changes = None
    if isinstance(num_diallelic, DiallelicCounts):
        num_diallelic, changes = num_diallelic.num_sites, num_diallelic.changes
    num_diallelic, length = _checked_totals(sites, num_diallelic, sequence_length)
    mutations = Mutations(mutation_model)
    model = Null.of(
        data, _typical(data, sites, sample_sets), null, sample_sets, **options
    )
    sums = model.sums
    if len(sums.sample_sizes) == 1:
        sums = sums.project(model.counts.sum())
    assumptions, warnings = model.assumptions(sites), model.source_warnings()
    if mutation_model is not None:
        assumptions.append("Mutations follow the given model.")
    elif changes is not None and changes.sum() >= _MIN_CHANGES:
        mutations = estimated_mutations(changes, sites, sums)
        assumptions.append(f"P was estimated from {changes.sum():,} diallelic changes.")
    else:
        warnings.append(
            "JC69 is assumed, since there is no mutation_model and too few diallelic "
            "changes to estimate one. With more transitions, fewer sites are expected."
        )
    share = num_diallelic / length
    expected = length * triallelic_chance(sums, mutations, share, cv)
    even = length * triallelic_chance(sums, mutations, share, 0.0)
    # The diallelic count enters squared. Simulation and an estimated P add a little.
    variance = (4 if mutation_model else 5) / num_diallelic + 1 / (
        sums.num_replicates or math.inf
    )
    pvalue, interval = _compare(sites.num_sites, expected, variance, confidence)

    assumptions.append(
        f"The mutation rate varies between sites with a CV of {cv:.3g}, and all counts "
        "come from the same samples, filters and positions, with none missed."
    )
    if null is not None and not model.own_trees:
        warnings += linkage_warning(
            sites, "in a short sequence the interval is too narrow. Use many megabases."
        )
    if isinstance(data, tskit.TreeSequence) and (data.sites_position % 1).any():
        warnings.append(
            "Sites are at fractional positions, where mutations cannot recur."
        )
    if share > _MANY_DIALLELIC:
        warnings.append(
            f"{share:.0%} of positions are diallelic, so many have had more than two "
            "mutations and the expectation is rough. Subsample."
        )
    for message in warnings:
        warn(message)
    return ExcessResult(
        observed=sites.num_sites,
        expected=expected,
        ratio=sites.num_sites / expected,
        confidence_interval=interval,
        pvalue=pvalue,
        rate_cv=cv,
        explaining_cv=math.sqrt(max(sites.num_sites / even - 1, 0)),
        num_diallelic=num_diallelic,
        sequence_length=length,
        confidence=confidence,
        skipped=sites.skipped,
        assumptions=tuple(assumptions),
        warnings=tuple(warnings),
    )


def _rate_cv(variation: Any) -> float:
    if not isinstance(variation, msprime.RateMap):
        return checks.number_in("rate_variation", variation, 0)
    rates, spans = (
        variation.rate[variation.non_missing],
        variation.span[variation.non_missing],
    )
    mean = checks.positive("The map's mean rate", np.average(rates, weights=spans))
    return math.sqrt(np.average((rates / mean - 1) ** 2, weights=spans))


def _check_same_sample(sites: Sites, n: int) -> None:
    sizes = sites.counts.sum(axis=(1, 2))
    # Missing calls make the two differ a little.
    if len(sizes) and not 0.7 * sizes.min() <= n <= 1.1 * sizes.max():
        raise ValueError(
            f"The diallelic sites are counted in {n:,} genomes, and the triallelic ones "
            f"in {sizes.max():,}. Use the same samples, and subsample both or neither."
        )


def _checked_totals(
    sites: Sites, num_diallelic: Any, length: Any
) -> tuple[float, float]:
    if not sites.polarised:
        raise ValueError(
            "excess_test needs polarised sites. Give the ancestral alleles."
        )
    if num_diallelic is None or length is None:
        raise ValueError(
            "For Sites, excess_test needs num_diallelic and sequence_length, from the "
            "same samples and filters."
        )
    num_diallelic = checks.positive("The number of diallelic sites", num_diallelic)
    length = checks.positive("sequence_length", length)
    if num_diallelic + sites.num_sites > length:
        raise ValueError(
            f"{num_diallelic:,.0f} diallelic and {sites.num_sites:,} triallelic sites "
            f"exceed the sequence length, {length:,g}. Count every position, variable "
            "or not."
        )
    return num_diallelic, length


def _typical(data: Any, sites: Sites, sample_sets: Any) -> Sites:
    """One site of the median sample size, for which the null is made."""
    if sites.num_sites:
        order = np.argsort(sites.counts.sum(axis=(1, 2)))
        return sites[order[len(order) // 2]]
    if not isinstance(data, tskit.TreeSequence):
        check_some_sites(sites)
    return stand_in(SampleSets(data, sample_sets).sizes, sites.populations)


def _compare(
    observed: int, expected: float, variance: float, confidence: float
) -> tuple[float, tuple[float, float]]:
    """A Poisson count against an expectation with this squared relative error."""
    from scipy.special import betainc, betaincinv

    shape, tail = 1 / variance, (1 - confidence) / 2

    def limit(count: int, level: float) -> float:
        share = betaincinv(count, shape, level) if count else 0.0
        return float(share / (1 - share) * shape / expected)

    pvalue = betainc(observed, shape, expected / (expected + shape)) if observed else 1.0
    return float(pvalue), (limit(observed, tail), limit(observed + 1, 1 - tail))
