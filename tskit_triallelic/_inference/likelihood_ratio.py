"""The likelihood ratio test of independent against simultaneous mutation."""

from typing import Any

import numpy as np

from .._core.sites import Sites, check_some_sites, select
from .._support import checks
from .._support.feedback import warn
from .._support.files import FilePath, check_writable
from .shared import mixture
from .shared.coarse_tables import coarse_tables
from .shared.exact_tables import exact_tables
from .shared.linkage import Blocks, linkage_warning
from .shared.nulls import Null, data_sites
from .shared.observation import Observation
from .shared.result import LikelihoodRatioResult
from .shared.tables import NUM_CLASSES, Tables

_MAX_BOOTSTRAPS = 1_000_000
_POOR_FIT = 0.01
_MIN_FIT_BOOTSTRAPS = 199  # enough to reach _POOR_FIT


def likelihood_ratio_test(
    data: Any,
    null: Any = None,
    *,
    mutation_model: Any = None,
    min_count: int = 1,
    num_bootstraps: int = 1000,
    confidence: float = 0.95,
    mutation_rate: float | None = None,
    random_seed: int | None = None,
    misidentification: float = 0,
    pair_matrix: Any = None,
    block_size: float | None = None,
    sample_sets: Any = None,
    save_null: FilePath | None = None,
    progress: bool | None = None,
    **options: Any,
) -> LikelihoodRatioResult:
    """Test whether some sites gained both of their derived alleles at once.

    The statistic is conditional on each site's alleles and sample size. A wrong null
    makes the test reject, so fit one with :func:`fit_demography`. Trees inferred from
    the same sites can bias it too.

    :param data: :class:`Sites`, polarised or not, or a tree sequence.
    :param null: A demography, the result of :func:`fit_demography`, a tree sequence or
        :class:`BranchSums`. If ``data`` is a tree sequence, the default is its own
        trees. Populations are matched by name.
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
    """
    procedure = Procedure(num_bootstraps, confidence, random_seed, block_size, progress)
    if mutation_rate is not None:
        checks.number_in("mutation_rate", mutation_rate, 0)
    if save_null is not None:
        check_writable(save_null)
    sites = data_sites(data, null, sample_sets)
    observed = Observation(
        sites, mutation_model, min_count, misidentification, pair_matrix
    )
    sites = observed.sites
    procedure.blocks(sites)  # so that a mistake is found before the long work
    model = Null.of(data, sites, null, sample_sets, random_seed, progress, **options)
    if save_null is not None:
        model.sums.dump(save_null)
    assumptions = model.assumptions(sites) + observed.assumptions()
    warnings = model.warnings(mutation_rate)
    if len(model.sums.sample_sizes) == 1 and model.sums.num_replicates is None:
        tables = exact_tables(observed, model.sums, model.solver, progress)
    else:
        tables, coarsening = coarse_tables(observed, model.counts, model.sums, progress)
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
    return procedure.run(observed, sites, tables, model, assumptions, warnings)


class Procedure:
    """The steps that follow once every site has its likelihood ratio."""

    def __init__(
        self,
        num_bootstraps: int,
        confidence: float,
        random_seed: int | None,
        block_size: float | None,
        progress: bool | None,
    ) -> None:
        self._size = checks.whole_number("num_bootstraps", num_bootstraps, 1)
        checks.number_in("num_bootstraps", num_bootstraps, 1, _MAX_BOOTSTRAPS)
        self._confidence = checks.number_in("confidence", confidence, 0, 1, "()")
        # A stream apart from the one that simulates the null.
        self._seed = np.random.SeedSequence(
            checks.seed_sequence(random_seed).generate_state(4)
        )
        self._block_size, self._progress = block_size, progress

    def blocks(self, sites: Sites) -> Blocks | None:
        return None if self._block_size is None else Blocks(sites, self._block_size)

    def run(
        self,
        observed: Observation,
        sites: Sites,
        tables: Tables,
        null: Null,
        assumptions: list[str],
        warnings: list[str],
    ) -> LikelihoodRatioResult:
        from scipy.special import ndtri, stdtrit

        check_some_sites(sites)
        size, rng, blocks = (
            self._size,
            np.random.default_rng(self._seed),
            self.blocks(sites),
        )
        fraction, statistic = mixture.maximise(tables.ratio)
        under_null = mixture.bootstrap(tables, 0.0, size, rng, self._progress)
        under_fit = mixture.bootstrap(
            tables, fraction, max(size, _MIN_FIT_BOOTSTRAPS), rng, self._progress
        )
        expected = tables.expected_classes()
        classes = np.bincount(tables.fit_class, minlength=NUM_CLASSES)
        misfit = float(mixture.misfit(classes, fraction, expected))
        misfits = mixture.misfit(under_fit.class_counts, under_fit.fractions, expected)
        tails = np.array([1 + self._confidence, 1 - self._confidence]) / 2
        inflation, quantile = 1.0, ndtri(tails[0])
        scales, fractions = np.ones(size), under_fit.fractions[:size]
        if blocks is not None:
            inflation = blocks.score_inflation(tables.ratio, fraction)
            quantile = stdtrit(blocks.degrees_of_freedom, tails[0])
            scales = inflation * blocks.uncertainty(size, rng)
            fractions = blocks.fractions(tables.ratio, fraction, size, rng)
            misfits *= blocks.class_inflation(tables.fit_class)
            misfits *= blocks.uncertainty(len(misfits), rng)
            assumptions.append(
                f"The {blocks.count:,} blocks of length {blocks.block_size:,g} are "
                "independent. Linkage within them multiplies the variance by "
                f"{inflation:.2f}."
            )
        elif not null.own_trees:  # given their trees, sites are independent
            assumptions.append("Sites are unlinked.")
            warnings += linkage_warning(
                sites, "the p-value may be too small. Use block_size (--block-size)."
            )
        goodness = mixture.monte_carlo_pvalue(misfit, misfits)
        if goodness <= _POOR_FIT:
            warnings.insert(0, _poor_fit(goodness, sites, observed.scheme.min_count))
        for message in warnings:
            warn(message)
        low, high = np.clip(2 * fraction - np.quantile(fractions, tails), 0, 1).tolist()
        with np.errstate(divide="ignore"):
            site_log_ratios = np.log(tables.ratio)
        null_statistics = under_null.statistics * scales
        return LikelihoodRatioResult(
            simultaneous_fraction=fraction,
            log_likelihood_ratio=statistic,
            pvalue=mixture.monte_carlo_pvalue(statistic, null_statistics),
            confidence_interval=mixture.profile_interval(
                tables.ratio, fraction, inflation * quantile**2 / 2
            ),
            bootstrap_interval=(low, high),
            goodness_of_fit_pvalue=goodness,
            num_sites=sites.num_sites,
            num_bootstraps=size,
            confidence=self._confidence,
            variance_inflation=float(inflation),
            skipped=sites.skipped,
            assumptions=tuple(assumptions),
            warnings=tuple(warnings),
            null_statistics=null_statistics,
            bootstrap_fractions=fractions,
            site_log_ratios=site_log_ratios,
            _tables=tables,
            _null_scales=scales,
            _seed=self._seed,
        )


def _poor_fit(pvalue: float, sites: Sites, min_count: int) -> str:
    rarest = int(sites.counts.sum(axis=1)[:, 1:].min())
    advice = "Check the demography, the ancestral alleles and how sites were filtered."
    if rarest > min_count:
        advice += (
            f" No allele is a singleton, and the rarest has {rarest} copies: if rarer "
            f"ones were filtered out, set min_count={rarest} (--min-count {rarest})."
        )
    return (
        "The fitted mixture is a poor fit to the data (goodness-of-fit p = "
        f"{pvalue:.2g}), so neither the estimate nor the p-value can be trusted. "
        f"{advice}"
    )
