"""Expectations under a demographic model, solved where possible and else simulated."""

import inspect
from typing import Any

import numpy as np

from .._core import urn
from .._core.branch_sums import BranchSums
from .._core.cells import Array, Grid, check_dense, convert
from .._core.moments import CoalescentMoments
from .._core.origin import Origin
from .._core.spectra import SpectrumOptions
from .._support import checks
from .demography import Model
from .exact.solver import solve
from .lineages import size_history
from .simulation.replicates import Simulator

_METHODS = ("auto", "exact", "simulation")
SOLVER_OPTIONS = ("ploidy", "method", *inspect.signature(Simulator).parameters)
_SPECTRUM_OPTIONS = tuple(inspect.signature(SpectrumOptions).parameters)


class Expectation:
    """A checked request. ``steps`` is ``None`` if it has to be simulated."""

    def __init__(
        self,
        demography: Any,
        samples: Any,
        *,
        ploidy: int = 2,
        method: str = "auto",
        **options: Any,
    ) -> None:
        if method not in _METHODS:
            raise ValueError(f"method is {method!r}, but must be one of {_METHODS}.")
        checks.known_options(options, SOLVER_OPTIONS)
        self._simulator = Simulator(**options)
        self._model = demography if isinstance(demography, Model) else Model(demography)
        self._draw = self._model.draw(samples, ploidy)
        self.grid = Grid(self._draw.sample_sizes)
        self.steps = None
        if method != "simulation" and self._simulator.is_standard_coalescent:
            self.steps = size_history(self._model, self._draw)
        if method == "exact" and self.steps is None:
            raise ValueError(
                "The exact solver needs the standard coalescent, and samples from one "
                "time with one size history. This model needs simulation: use "
                "method='auto'."
            )

    def moments(self) -> CoalescentMoments:
        if self.steps is None:
            return self._simulator.moments(self._model, self._draw)
        progress = self._simulator.progress
        return CoalescentMoments(*solve(self.steps, self.grid.n, progress=progress))

    def branch_sums(self) -> BranchSums:
        if self.steps is None:
            return self._simulator.branch_sums(self._model, self._draw)
        moments = self.moments()
        arrays: dict[str, Any] = urn.sums_from_moments(moments.first, moments.second)
        return BranchSums(
            sample_sizes=self.grid.sample_sizes,
            populations=self._draw.names,
            origin=Origin(cohorts=self._draw.cohorts),
            **arrays,
        )

    def single(self) -> Array:
        """``BranchSums.single`` alone, which needs no second moments."""
        if self.steps is None:
            return self.branch_sums().single
        first, _ = solve(self.steps, self.grid.n, with_second=False)
        return urn.single_from_moments(first)


def expected_branch_sums(
    demography: Any,
    samples: Any,
    *,
    ploidy: int = 2,
    method: str = "auto",
    num_replicates: int | None = None,
    random_seed: int | None = None,
    model: Any = None,
    num_workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> BranchSums:
    """Return the branch sums that a demographic model predicts.

    :param demography: A demes graph or file, an ``msprime.Demography``, a constant
        size, or a function from generations ago to size.
    :param samples: As for ``msprime.sim_ancestry``, so 10 means 20 genomes. Each
        population named gets an axis. The limit is 10,000 genomes.
    :param ploidy: As for ``msprime.sim_ancestry``.
    :param method: ``"exact"``, ``"simulation"``, or ``"auto"`` for exact if possible.
    :param num_replicates: Trees to simulate. The default is 20,000.
    :param random_seed: One seed gives the same result with any workers.
    :param model: An msprime ancestry model.
    :param num_workers: Local processes to simulate with.
    :param executor: A ``concurrent.futures`` executor or a Dask ``Client``.
    :param progress: Show a progress bar. By default, on a terminal only.
    """
    return Expectation(
        demography,
        samples,
        ploidy=ploidy,
        method=method,
        num_replicates=num_replicates,
        random_seed=random_seed,
        model=model,
        num_workers=num_workers,
        executor=executor,
        progress=progress,
    ).branch_sums()


def expected_spectrum(
    demography: Any, samples: Any, *, sparse: bool = False, **options: Any
) -> Array:
    """Return ``expected_branch_sums(...).spectrum(...)``, with the options of both."""
    of_spectrum = {key: options.pop(key) for key in _SPECTRUM_OPTIONS if key in options}
    checks.known_options(options, _SPECTRUM_OPTIONS + SOLVER_OPTIONS)
    SpectrumOptions(**of_spectrum)  # so that a mistake is found before the long work
    expectation = Expectation(demography, samples, **options)
    if not sparse:
        check_dense(expectation.grid.pair_shape)
    return expectation.branch_sums().spectrum(sparse=sparse, **of_spectrum)


def expected_diallelic_spectrum(
    demography: Any, samples: Any, *, sparse: bool = False, **options: Any
) -> np.ndarray:
    """Return equation 2, which sums to 1. See :func:`expected_branch_sums`."""
    expectation = Expectation(demography, samples, **options)
    if not sparse:
        check_dense(expectation.grid.shape)
    single = expectation.single()
    return convert(single / single.sum(), sparse=sparse)


def expected_coalescent_moments(
    demography: Any, samples: Any, **options: Any
) -> CoalescentMoments:
    """Return E[T_k] and E[T_j T_k] for the pooled sample, in generations.

    The arguments are those of :func:`expected_branch_sums`.
    """
    return Expectation(demography, samples, **options).moments()
