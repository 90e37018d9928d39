"""Rows for the table of slow checks."""

import os

import numpy as np

LEVEL = 0.05


def percent(label, outcomes, low=None, high=None):
    share = 100 * np.sum(outcomes) / len(outcomes)  # so that 7 of 100 is exactly 7
    limits = [f"at least {low}%"] * (low is not None) + [f"at most {high}%"] * (
        high is not None
    )
    is_met = (low or 0) <= share <= (high or 100)
    return label, f"{share:.1f}% of {len(outcomes):,}", ", ".join(limits), is_met


def rejected(label, results, low=None, high=None):
    return percent(label, [result.pvalue <= LEVEL for result in results], low, high)


def mean_estimate(label, results, truth, tolerance):
    mean = np.mean([result.simultaneous_fraction for result in results])
    return label, f"{mean:.3f}", f"{truth} ± {tolerance}", abs(mean - truth) <= tolerance


def level_and_power(label, run, num_null, num_planted):
    """``run(fraction, index)`` tests one data set with that share planted."""
    yield rejected(
        f"{label}: true nulls rejected",
        [run(0, i) for i in range(1, num_null + 1)],
        high=7,
    )
    planted = [run(0.2, i) for i in range(1, num_planted + 1)]
    yield rejected(f"{label}: power at λ = 0.2", planted, low=80)
    yield mean_estimate(f"{label}: mean estimate", planted, 0.2, 0.03)


def selected(worlds):
    """The variable WORLDS, as in "growth,structure", limits a run to those."""
    names = os.environ.get("WORLDS", ",".join(worlds)).split(",")
    return [(name, world) for name, world in worlds.items() if name in names]


def seeds(usual):
    """The variable SETS changes the number of data sets."""
    return range(1, 1 + int(os.environ.get("SETS", usual)))
