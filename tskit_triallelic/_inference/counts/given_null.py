"""The test against a null that the user gives. The data are held against that null."""

import numpy as np

from ..._core.data.dataset import Dataset
from ..._core.data.diallelic import projected_spectrum
from ..._core.data.sites import select
from ..evidence import symptoms
from ..evidence.verdict import TRIFLE, Doubt
from ..likelihood.coarse_tables import coarse_tables
from ..likelihood.exact_tables import exact_tables
from ..likelihood.linkage import automatic_block_size
from ..likelihood.observation import Observation
from ..likelihood.sensitivity import Sensitivity, as_seen, diallelic_residual
from ..nulls.inputs import isolation_warnings
from ..nulls.prediction import Null, Prediction
from .procedure import Assessment, Notes, Procedure
from .result import LikelihoodRatioResult
from .settings import Settings

_MANY_UNREACHED = 0.05
_CLEAR = 3  # standard errors


def test_against(
    null: Null,
    data: Dataset,
    observed: Observation,
    settings: Settings,
    procedure: Procedure,
    notes: Notes,
) -> LikelihoodRatioResult:
    sites = observed.sites
    prediction = null.predict(sites.sampling, sites.num_sites)
    sums = prediction.sums
    counts = prediction.counts(sites)
    if settings.save_null is not None:
        sums.dump(settings.save_null)
    notes.own_trees = prediction.own_trees
    notes.assumptions += prediction.assumptions(sites.sampling) + observed.assumptions()
    notes.doubts += prediction.doubts()
    notes.doubts += map(Doubt, prediction.noise_warnings(sites.num_sites))
    notes.doubts += prediction.rate_doubts(settings.mutation_rate)
    notes.doubts += map(Doubt, isolation_warnings(sites, prediction))
    notes.doubts += symptoms.calling_doubts(data, observed.scheme.min_count)
    notes.doubts += symptoms.third_mutation_doubts(data)
    if len(sums.sample_sizes) == 1 and sums.num_replicates is None:
        tables = exact_tables(observed, sums, prediction.solver, settings.progress)
    else:
        tables, coarsening = coarse_tables(observed, counts, sums, settings.progress)
        notes.assumptions.append(coarsening)
    reached = ~np.isnan(tables.ratio)
    if not reached.all():
        text = (
            f"{(~reached).sum():,} of {sites.num_sites:,} sites lie in cells that the "
            "null's trees never reached, and were left out. If they are many, these "
            "trees do not describe the data: use more trees, or a demography."
        )
        are_many = (~reached).mean() > _MANY_UNREACHED
        notes.doubts.append(Doubt(text) if are_many else Doubt(text, 0, 0))
        sites = select(sites, reached, "in a cell that the null's trees never reached")
        tables = tables.of_sites(reached)

    def assess(sensitivity: Sensitivity) -> Assessment:
        block_size = procedure.block_size or automatic_block_size(sites)
        doubts = _diallelic_doubts(data, prediction, observed, sensitivity, block_size)
        if data.diallelic is not None:
            min_count = observed.scheme.min_count
            doubts += symptoms.harsher_filter_doubts(data, min_count, sensitivity.error)
        return Assessment(0.0, doubts)

    notes.assess = assess
    return procedure.run(observed, sites, tables, notes)


def _diallelic_doubts(
    data: Dataset,
    prediction: Prediction,
    observed: Observation,
    sensitivity: Sensitivity,
    block_size: float | None,
) -> list[Doubt]:
    """Growth and λ change the triallelic spectrum alike. Diallelic sites show which."""
    diallelic, sums = data.diallelic, prediction.sums
    if diallelic is None or prediction.own_trees or len(sums.sample_sizes) > 1:
        return []
    size = len(diallelic.spectrum) - 1
    if size > sums.sample_sizes[0]:
        return []
    single = projected_spectrum(np.asarray(sums.single), size)
    expected = as_seen(single, diallelic.folded, observed.misidentification)
    shift, variance, _ = diallelic_residual(
        sensitivity, diallelic, expected, observed.scheme.min_count, block_size
    )
    if abs(shift) <= max(TRIFLE, _CLEAR * variance**0.5):
        return []
    text = (
        "The null does not give the diallelic spectrum of these data, which makes λ "
        f"about {abs(shift):.2f} too {'high' if shift > 0 else 'low'}. Leave the null "
        "out, and one will be fitted."
    )
    return [Doubt(text, max(shift, 0), max(-shift, 0))]
