"""Which source serves a request."""

import pytest

import tskit_triallelic as tri
from tskit_triallelic._sources.exact.source import ExactSource
from tskit_triallelic._sources.expected import Expectation

from ..simulate import GROWTH, SPLIT


@pytest.mark.parametrize(
    ("demography", "samples", "options", "is_exact"),
    [
        (GROWTH, 5, {}, True),
        (GROWTH, 5, {"num_replicates": 1}, True),
        (GROWTH, 5, {"method": "simulation"}, False),
        (GROWTH, 5, {"model": "smc"}, False),
        (SPLIT, {"A": 5}, {}, True),
        (SPLIT, {"A": 5, "B": 5}, {"random_seed": 1}, True),
        (SPLIT, {"A": 5}, {"num_replicates": 10**6}, False),
        (SPLIT, {"A": 5}, {"model": "hudson"}, False),
        (SPLIT, {"A": 30, "B": 30}, {}, False),
        (SPLIT, {"A": 30, "B": 30}, {"method": "exact"}, True),
        (SPLIT, {"A": 500, "B": 500}, {}, False),
    ],
)
def test_the_solver_serves_what_it_can(demography, samples, options, is_exact):
    assert Expectation(demography, samples, **options).is_exact == is_exact


def test_the_cheaper_source_serves_unless_one_is_named(monkeypatch):
    monkeypatch.setattr(ExactSource, "cost", lambda self: 1000)
    assert Expectation(GROWTH, 5, num_replicates=101).is_exact
    assert not Expectation(GROWTH, 5, num_replicates=99).is_exact
    assert Expectation(GROWTH, 5, num_replicates=99, method="exact").is_exact


def test_a_refusal_says_what_is_needed():
    with pytest.raises(ValueError, match=r"only for one deme.*To simulate"):
        tri.expected_coalescent_moments(SPLIT, {"A": 5}, method="exact")
    with pytest.raises(ValueError, match="no one size history to draw"):
        tri.plot.size_history(SPLIT, population="A")
