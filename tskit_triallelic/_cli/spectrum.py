"""The ``spectrum`` command: of data, of a model, or of both side by side."""

from typing import Any

import numpy as np
import tskit

from .._core.branch_sums import BranchSums
from .._core.cells import Array, to_array, total
from .._core.sites import check_some_sites
from .._core.spectra import SpectrumOptions
from .._inference.shared.nulls import Null, stand_in
from .._sources.expected import expected_branch_sums
from .._sources.trees.statistics import triallelic_spectrum
from . import output
from .arguments import Arguments
from .parser import READER, SOLVER

_OF_MODEL = "simultaneous_fraction alleles conditional"


def spectrum(arguments: Arguments) -> None:
    if isinstance(arguments.get("demography"), tskit.TreeSequence):
        raise ValueError(
            "Give a tree sequence as DATA, with --mode branch for its trees."
        )
    if not arguments.get("data"):
        if "demography" not in arguments:
            raise ValueError("Give DATA, or --demography with --samples, or both.")
        of_data = (
            READER.replace("polarised", "")
            + " subsample sample_sizes mode span_normalise"
        )
        arguments.refuse(of_data, "without DATA")
        spectra, names = _of_model(arguments)
    else:
        arguments.refuse("samples alleles conditional", "with DATA")
        spectra, names = _of_data(arguments)
    output.write(arguments, output.spectrum_text(spectra, names, "json" in arguments))
    if len(spectra) == 1:
        ((label, array),) = spectra.items()
        output.draw(arguments, lambda plot, ax: plot.spectrum(array, label=label, ax=ax))
    else:
        output.draw(
            arguments,
            lambda plot, ax: plot.data_and_model(*spectra.values(), ax=ax),
            width=14,
        )


def _model_spectrum(arguments: Arguments, sums: BranchSums, **options: Any) -> Array:
    output.note(sums)
    if "save_null" in arguments:
        sums.dump(arguments["save_null"])
    options = arguments.pick(_OF_MODEL + " mutation_model polarised") | options
    return sums.spectrum(sparse=len(sums.sample_sizes) > 1, **options)


def _of_model(arguments: Arguments) -> tuple[dict[str, Array], Any]:
    SpectrumOptions(**arguments.pick(_OF_MODEL + " mutation_model polarised"))
    sums = arguments["demography"]
    if isinstance(sums, BranchSums):
        arguments.refuse("samples " + SOLVER, "with saved branch sums")
    else:
        options = arguments.pick(SOLVER + " random_seed progress")
        sums = expected_branch_sums(sums, arguments["samples"], **options)
    return {"probability": _model_spectrum(arguments, sums)}, sums.populations


def _of_data(arguments: Arguments) -> tuple[dict[str, Array], Any]:
    if "demography" not in arguments:
        arguments.refuse(
            f"simultaneous_fraction save_null {SOLVER}", "without --demography"
        )
    data = arguments.read()
    sites = data.sites
    output.note(sites)
    if data.trees is not None and not arguments.pick("sample_sizes demography"):
        mode = arguments.get("mode", "site")
        array = triallelic_spectrum(
            data.trees,
            data.sample_sets,
            mode=mode,
            span_normalise=arguments.get("span_normalise", False),
            sparse=True,
            **arguments.pick("polarised mutation_model progress"),
        )
        return {"sites" if mode == "site" else "branch_weight": array}, sites.populations
    arguments.refuse("mode span_normalise", "except with a tree sequence alone")
    check_some_sites(sites)
    observed = sites.spectrum(arguments.get("sample_sizes"), sparse=True)
    if "demography" not in arguments:
        return {"sites": observed}, sites.populations
    sizes = [length - 1 for length in observed.shape[: observed.ndim // 2]]
    options = arguments.pick(SOLVER + " random_seed progress")
    site = stand_in(sizes, sites.populations)
    null = Null.of(site, site, arguments["demography"], **options)
    if null.counts.shape[1] < len(sizes):
        raise ValueError("The model has one population. Leave the data unlabelled.")
    sums = null.sums.project(null.counts[0].sum(axis=1))
    expected = _model_spectrum(arguments, sums, polarised=sites.polarised)
    if sums.populations and sites.populations and len(sums.populations) > 1:
        axes = [sums.populations.index(name) for name in sites.populations]
        axes += [axis + len(sums.populations) for axis in axes]
        cells = np.ravel_multi_index([expected.coords[i] for i in axes], observed.shape)
        expected = to_array(
            np.asarray(cells), expected.data, observed.shape, sparse=True
        )
    return {"sites": observed, "expected": expected * total(observed)}, sites.populations
