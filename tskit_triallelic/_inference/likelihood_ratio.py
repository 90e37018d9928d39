"""The likelihood ratio test of independent against simultaneous mutation."""

from collections.abc import Mapping
from typing import Unpack

import msprime
import numpy as np
import tskit
from numpy.typing import ArrayLike

from .._core.branch_sums import BranchSums
from .._core.dataset import Dataset
from .._core.options import RunOptions, SolverOptions
from .._core.sites import select
from .._core.tree_input import SampleSetsLike
from .._support import checks
from .._support.files import FilePath, check_writable
from .._support.naming import as_typed
from .fit.parameters import Ranges
from .fit.search import ModelLike, fit_demography
from .shared.coarse_tables import coarse_tables
from .shared.exact_tables import exact_tables
from .shared.fit_result import FitResult
from .shared.inputs import (
    DataLike,
    NullLike,
    as_dataset,
    as_null,
    check_solver_options,
    isolation_warnings,
    null_or_own_trees,
)
from .shared.nulls.demography import DEFAULT_PLOIDY, ploidy_warnings
from .shared.observation import Observation
from .shared.procedure import Procedure
from .shared.result import LikelihoodRatioResult


def likelihood_ratio_test(
    data: DataLike,
    null: NullLike | None = None,
    *,
    fit: bool | Ranges = False,
    mutation_model: msprime.MatrixMutationModel | None = None,
    min_count: int = 1,
    num_bootstraps: int = 1000,
    confidence: float = 0.95,
    mutation_rate: float | None = None,
    random_seed: int | None = None,
    misidentification: float = 0,
    pair_matrix: ArrayLike | None = None,
    block_size: float | None = None,
    sample_sets: SampleSetsLike | None = None,
    save_null: FilePath | None = None,
    progress: bool | None = None,
    **options: Unpack[SolverOptions],
) -> LikelihoodRatioResult:
    """Test whether some sites gained both of their derived alleles at once.

    The statistic is conditional on each site's alleles and sample size.

    :param data: A :class:`Dataset`, :class:`Sites` or a tree sequence.
    :param null: A demography, the result of :func:`fit_demography`, a tree sequence or
        :class:`BranchSums`. If ``data`` is a tree sequence, the default is its own
        trees. Populations are matched by name.
    :param fit: First fit the null, a demes graph or file, to the data's diallelic sites.
        ``True`` fits every size and time, and a dict is the ``parameters`` of
        :func:`fit_demography`.
    :param mutation_model: P, as an ``msprime.MatrixMutationModel``. Default JC69.
    :param min_count: Use only sites where both derived alleles, or the two rarer ones
        if unpolarised, have this many copies. Both spectra are conditioned on that.
    :param num_bootstraps: The size of each bootstrap sample.
    :param confidence: The level of the intervals.
    :param mutation_rate: Per base and generation. Serves only to warn when more than
        two mutations a site become likely.
    :param random_seed: Seeds the bootstraps and any simulation.
    :param misidentification: The share of sites whose ancestral allele is wrong.
    :param pair_matrix: The paper's Q, which matters only if ancestors are uncertain.
    :param block_size: For linked sites, the length of a block bootstrap's blocks.
    :param sample_sets: The samples of the tree sequence that is the data or, for
        :class:`Sites`, the null. Use a dict to name populations.
    :param save_null: A file for the null's branch sums, to load and use again.
    :param progress: Show progress bars. By default, on a terminal only.
    :param options: Those of :func:`expected_branch_sums`, if the null is a demography.
    :return: The estimate of λ, with its intervals, p-value, assumptions and warnings.
    """
    procedure = Procedure(num_bootstraps, confidence, random_seed, block_size, progress)
    run = RunOptions(random_seed=random_seed, progress=progress)
    check_solver_options(options)
    if mutation_rate is not None:
        checks.number_in("mutation_rate", mutation_rate, 0)
    if save_null is not None:
        check_writable(save_null)
    null = null_or_own_trees(data, null)
    dataset = as_dataset(data, null, sample_sets, with_diallelic=bool(fit))
    observed = Observation(
        dataset.sites, mutation_model, min_count, misidentification, pair_matrix
    )
    sites = observed.sites
    procedure.blocks(sites)  # so that a mistake is found before the long work
    if fit:
        null = fit_demography(
            _model_to_fit(dataset, null),
            None if fit is True else fit,
            diallelic=dataset,
            min_count=min_count,
            misidentification=misidentification,
            block_size=block_size,
            ploidy=options.get("ploidy", DEFAULT_PLOIDY),
            **run,
        )
    model = as_null(null, data, sample_sets, options, run)
    prediction = model.predict(sites.sampling, sites.num_sites)
    sums = prediction.sums
    counts = prediction.counts(sites)
    if save_null is not None:
        sums.dump(save_null)
    assumptions = prediction.assumptions(sites.sampling) + observed.assumptions()
    warnings = [
        *prediction.warnings(),
        *prediction.noise_warnings(sites.num_sites),
        *prediction.rate_warnings(mutation_rate),
        *isolation_warnings(sites, prediction),
    ]
    if isinstance(fit, Mapping):  # with every parameter free, ploidy only rescales them
        warnings += ploidy_warnings(sites.sampling, options)
    if len(sums.sample_sizes) == 1 and sums.num_replicates is None:
        tables = exact_tables(observed, sums, prediction.solver, progress)
    else:
        tables, coarsening = coarse_tables(observed, counts, sums, progress)
        assumptions.append(coarsening)
    reached = ~np.isnan(tables.ratio)
    if not reached.all():
        warnings.append(
            f"{(~reached).sum():,} of {sites.num_sites:,} sites lie in cells that the "
            "null's trees never reached, and were left out. If they are many, these "
            "trees do not describe the data: use more trees, or a demography."
        )
        sites = select(sites, reached, "in a cell that the null's trees never reached")
        tables = tables.of_sites(reached)
    return procedure.run(
        sites,
        tables,
        min_count=observed.scheme.min_count,
        own_trees=prediction.own_trees,
        assumptions=assumptions,
        warnings=warnings,
        fit=null if isinstance(null, FitResult) else None,
    )


def _model_to_fit(data: Dataset, null: NullLike) -> ModelLike:
    if isinstance(null, float | int | BranchSums | FitResult | tskit.TreeSequence):
        raise ValueError(
            f"{as_typed('fit')} needs a demes file as the null, to take the epochs from."
        )
    if data.diallelic is None:
        raise ValueError(
            f"{as_typed('fit')} needs diallelic sites, which a table lacks, as do "
            "Sites. Give a Dataset, a VCF or a tree sequence."
        )
    return null
