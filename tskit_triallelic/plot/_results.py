"""Plots of tests, comparisons and fits."""

from collections.abc import Mapping
from typing import Any

import msprime
import numpy as np

from .._inference.divergence import Comparison
from .._inference.fit.result import FitResult
from .._sources.expected import Expectation
from ._axes import BLUE, GREY, ORANGE, axes, plain


def likelihood(result: Any, *, ax: Any = None) -> Any:
    """Draw a test's log likelihood against λ, with the estimate and its interval."""
    ax, (low, high), estimate = (
        axes(ax),
        result.confidence_interval,
        result.simultaneous_fraction,
    )
    margin = 0.6 * (high - low)
    start = 0 if low < 10 * margin else low - margin
    fractions = np.linspace(start, min(high + margin, 1), 200)
    ax.plot(fractions, result.log_likelihood(fractions), color=BLUE)
    ax.axvspan(
        low,
        high,
        color=BLUE,
        alpha=0.15,
        lw=0,
        label=f"{100 * result.confidence:g}% interval",
    )
    label = f"estimate {estimate:.3f}, p = {result.pvalue:.3g}"
    ax.axvline(estimate, color=ORANGE, linestyle="--", label=label)
    ax.set(
        xlabel="Share of simultaneous sites, λ",
        ylabel="Log likelihood, relative to λ = 0",
    )
    _legend(ax, result)
    return ax


def null_distribution(result: Any, *, ax: Any = None) -> Any:
    """Draw a test's bootstrap statistics under the null, and the observed one."""
    ax, statistics, observed = (
        axes(ax),
        result.null_statistics,
        result.log_likelihood_ratio,
    )
    top = max(statistics.max(), 1.0)
    top = max(top, observed) if observed < 3 * top else top
    ax.hist(
        statistics, np.linspace(0, top, 31), color=GREY, log=True, label="under the null"
    )
    label = f"observed {observed:.3g}, p = {result.pvalue:.3g}"
    if observed > top:
        ax.plot(1.08 * top, 1, ">", color=ORANGE, label=label + " (off the scale)")
    else:
        ax.axvline(observed, color=ORANGE, linestyle="--", label=label)
    ax.set(xlabel="Log likelihood ratio", ylabel="Bootstrap data sets")
    _legend(ax, result)
    return ax


def _legend(ax: Any, result: Any) -> None:
    ax.legend(
        fontsize="small", title="See the test's warnings" if result.warnings else None
    )


def comparison(comparisons: Any, *, ax: Any = None) -> Any:
    """Draw the divergences from :func:`compare_demographies`, with each gain.

    :param comparisons: One result, a list of them, or a dict of them by label.
    """
    if isinstance(comparisons, Comparison):
        comparisons = {f"n = {comparisons.sample_size:,}": comparisons}
    if not isinstance(comparisons, Mapping):
        comparisons = dict(enumerate(comparisons, 1))
    ax, places = axes(ax), np.arange(len(comparisons))
    values = np.array([(c.diallelic, c.triallelic) for c in comparisons.values()])
    values[np.isinf(values)] = np.nan
    ax.bar(places - 0.2, values[:, 0], 0.4, color=BLUE, label="diallelic")
    bars = ax.bar(places + 0.2, values[:, 1], 0.4, color=ORANGE, label="triallelic")
    gains = [
        f"{c.gain:+.0%}" if np.isfinite(c.gain) else "" for c in comparisons.values()
    ]
    ax.bar_label(
        bars, gains, padding=2, fontsize="small", rotation=90 * (len(gains) > 7)
    )
    if (values > 0).all() and values.max() > 30 * values.min():
        ax.set_yscale("log")
    ax.set_xticks(places, [plain(label) for label in comparisons])
    ax.set(ylabel="KL divergence per site", xlim=(-0.8, len(places) - 0.2))
    ax.margins(y=0.35)
    ax.legend(fontsize="small", ncols=2, loc="upper left")
    return ax


def size_history(
    demography: Any,
    *,
    population: str | None = None,
    label: str | None = None,
    ax: Any = None,
) -> Any:
    """Draw the size history of a fit, or of any demography that the exact solver takes.

    :param population: The deme to follow, if there are several.
    :param label: A name for the legend, when several histories share the axes.
    """
    ax = axes(ax)
    if isinstance(demography, FitResult):
        if not demography.converged:
            ax.set_title("The fit did not converge", color=ORANGE)
        population, demography = (
            population or demography.population,
            demography.demography,
        )
    samples = [msprime.SampleSet(200, population)]
    steps = Expectation(demography, samples, method="exact").steps
    assert steps is not None
    times = steps.stage_times()
    sizes = steps.genomes.ravel() / 2
    # Stop where a pair of lineages has almost surely met, or well after the last change.
    informative = np.cumsum(np.diff(times, prepend=0) / (2 * sizes)) < 5
    if informative.all():
        last = times[-1] if len(times) else steps.final_genomes
        times = np.append(times, [last if len(times) else 1, 10 * last])
        sizes = np.append(sizes, [steps.final_genomes / 2] * 2)
    else:
        times, sizes = times[informative], sizes[informative]
    shown = times >= min(1, times[-1] / 1000)
    ax.plot(times[shown], sizes[shown], label=label and plain(label))
    ax.set(
        xscale="log", yscale="log", xlabel="Generations ago", ylabel="Population size"
    )
    if label:
        ax.legend(fontsize="small")
    return ax
