"""Why to believe a verdict, in one picture."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._inference.counts.result import LikelihoodRatioResult
from .._inference.haplotypes.result import HaplotypeResult
from .._inference.likelihood.observation import class_labels
from .._inference.nulls.fit_result import FitResult
from ._axes import BLUE, GREY, ORANGE, panels_of
from ._haplotypes import shared_lengths
from ._results import likelihood, size_history

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BINS_PER_DOUBLING = 3
_FEWEST_EXPECTED = 2  # an emptier class would only stretch the axis


def evidence(
    result: LikelihoodRatioResult | HaplotypeResult,
    *,
    ax: Axes | Sequence[Axes] | None = None,
) -> list[Axes]:
    """Draw what a verdict rests on.

    For a test with a fitted null, that is both spectra beside the fit, the history and
    the likelihood. For the haplotype test, it is the shared lengths.

    :param result: The result of either test.
    :param ax: Four axes, or two for the haplotype test, or one to divide.
    :return: Those axes.
    """
    if isinstance(result, HaplotypeResult):
        return shared_lengths(result, panels_of(ax, rows=1, columns=2, width=11))
    if not isinstance(result, LikelihoodRatioResult) or result.fit is None:
        raise ValueError(
            "evidence needs the result of a test whose null was fitted. For another "
            "null, use likelihood and null_distribution."
        )
    panels = panels_of(ax, rows=2, columns=2, width=11)
    _diallelic(panels[0], result.fit, result.polarised)
    _triallelic(panels[1], result, result.fit.spectra.shape[1] - 1)
    size_history(result.fit, ax=panels[2])
    scale = "" if result.fit.has_scale else ", on an arbitrary scale"
    panels[2].set_title(f"The fitted history{scale}")
    likelihood(result, ax=panels[3]).set_title(f"Verdict: {result.verdict}")
    return panels


def _diallelic(ax: Axes, fit: FitResult, polarised: bool) -> None:
    """Counts times copies, which is level for a population of constant size."""
    seen, fitted = fit.spectra
    copies = np.flatnonzero(fitted)
    n = len(fitted) - 1
    level = copies if polarised else copies * (n - copies) / n * (1 + (2 * copies == n))
    _, bins = np.unique(
        np.floor(_BINS_PER_DOUBLING * np.log2(copies)), return_inverse=True
    )

    def means(values: np.ndarray) -> np.ndarray:
        return np.bincount(bins, values) / np.bincount(bins)

    places = means(copies)
    errors = np.sqrt(means(seen[copies] * level**2) / np.bincount(bins))
    ax.plot(places, means(fitted[copies] * level), color=BLUE, label="fitted")
    _points(ax, places, means(seen[copies] * level), errors)
    ax.set(
        title="Diallelic sites, to which the null is fitted",
        xscale="log",
        xlabel=f"Copies of the {'derived' if polarised else 'rarer'} allele",
        ylabel="Sites, scaled to be level at constant size",
    )
    ax.set_ylim(bottom=0)
    ax.legend(fontsize="small")


def _triallelic(ax: Axes, result: LikelihoodRatioResult, n: int) -> None:
    labels = class_labels(result.min_count, n - 2)
    tables = result._tables
    null, alternative = tables.expected_classes()[:, : len(labels)]
    seen = np.bincount(tables.fit_class, minlength=len(labels))[: len(labels)]
    shown = np.flatnonzero(null > _FEWEST_EXPECTED)
    places = np.arange(len(shown))
    ax.axhline(1, color=BLUE, label="independent mutations")
    share = result.simultaneous_fraction
    if result.verdict == "no evidence":
        share = result.confidence_interval[1]
    mixed = 1 - share + share * alternative[shown] / null[shown]
    ax.plot(places, mixed, color=ORANGE, drawstyle="steps-mid", label=f"λ = {share:.3f}")
    _points(ax, places, seen[shown] / null[shown], 1 / np.sqrt(null[shown]))
    ax.set_xticks(places, [labels[i] for i in shown], rotation=90, fontsize="small")
    ax.set(
        title="Triallelic sites, against the null",
        xlabel="Copies of the two new alleles",
        ylabel="Sites seen, over sites expected",
    )
    ax.set_ylim(bottom=max(ax.get_ylim()[0], 0))
    ax.legend(fontsize="small")


def _points(
    ax: Axes, places: np.ndarray, values: np.ndarray, errors: np.ndarray
) -> None:
    ax.errorbar(
        places,
        values,
        2 * errors,
        fmt="o",
        ms=3.5,
        color="black",
        ecolor=GREY,
        label="data, ± 2 errors if unlinked",
    )
