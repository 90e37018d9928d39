"""One function for each command."""

import argparse
import textwrap
from typing import Any

import demes
import tskit

from .._core import table_format
from .._core.branch_sums import BranchSums
from .._core.sites import check_some_sites
from .._inference.divergence import compare_demographies
from .._inference.excess import excess_test
from .._inference.fit.parameters import check_graph_parameters, deme_of
from .._inference.fit.search import fit_demography
from .._inference.likelihood_ratio import likelihood_ratio_test
from .._inference.local_trees import local_tree_test
from .._readers.data_files import Data, kind_of
from . import output
from .arguments import Arguments
from .demo import demo
from .parser import SOLVER
from .spectrum import spectrum

_COMMON = " random_seed progress"
_OBSERVATION = " mutation_model min_count misidentification"


def run(options: argparse.Namespace) -> None:
    arguments = Arguments(options)
    output.check_destinations(arguments)
    commands = demo, test, sites, spectrum, compare, fit, excess
    next(command for command in commands if command.__name__ == options.command)(
        arguments
    )


def _null(arguments: Arguments) -> Any:
    if (
        "demography" not in arguments
        and kind_of(arguments["data"][0]) != "tree sequence"
    ):
        raise ValueError(
            "Give the null with --demography: a demes file or a population size. It has "
            "no default, because a wrong demography makes the test reject."
        )
    return arguments.get("demography")


def _source(data: Data) -> dict[str, Any]:
    """The data as a test takes them, with their trees if they have any."""
    if data.trees is None or not data.sites.polarised:
        return {"data": data.sites}
    return {"data": data.trees, "sample_sets": data.sample_sets}


def _graph(arguments: Arguments, parameters: Any) -> demes.Graph:
    if not isinstance(graph := arguments["demography"], demes.Graph):
        raise ValueError(
            "A fit needs a demes file as --demography, to take the epochs from."
        )
    check_graph_parameters(graph, parameters)
    return graph


def test(arguments: Arguments) -> None:
    if "local_trees" in arguments and kind_of(arguments["data"][0]) != "tree sequence":
        raise ValueError(
            "--local-trees needs a tree sequence. Use --demography instead."
        )
    null, is_fitted = _null(arguments), "fit" in arguments
    graph = _graph(arguments, arguments["fit"]) if is_fitted else None
    if "local_trees" in arguments:
        arguments.refuse(
            f"demography save_null misidentification polarised {SOLVER}",
            "with --local-trees",
        )
    data = arguments.read(with_diallelic=is_fitted)
    check_some_sites(data.sites)
    if is_fitted:
        if data.diallelic is None:
            raise ValueError(
                "--fit needs diallelic sites, which a table lacks. Give the VCF."
            )
        null = fit_demography(
            graph,
            arguments["fit"],
            diallelic=data.diallelic,
            population=deme_of(graph, data.sites),
            **arguments.pick("min_count misidentification ploidy" + _COMMON),
        )
    source = _source(data)
    if null is None and source["data"] is not data.trees:
        null, source["sample_sets"] = data.trees, data.sample_sets
    options = arguments.pick(
        "block_size num_bootstraps confidence mutation_rate" + _OBSERVATION + _COMMON
    )
    if "local_trees" in arguments:
        result = local_tree_test(source.pop("data"), **source, **options)
    else:
        options |= arguments.pick("save_null " + SOLVER)
        result = likelihood_ratio_test(**source, null=null, **options)
    values = result.asdict()
    texts: list[Any] = [result]
    if is_fitted:
        values["fit"] = null.asdict()
        texts.insert(0, null)
    if "influence" in arguments:
        texts.append(result.influence(arguments["influence"]))
        values["influence"] = [row._asdict() for row in texts[-1]]
    if "json" in arguments:
        output.note(data.sites)
    output.show(arguments, "\n\n".join(map(str, texts)), values)
    output.draw(
        arguments,
        lambda plot, ax: plot.likelihood(result, ax=ax),
        lambda plot, ax: plot.null_distribution(result, ax=ax),
    )


def sites(arguments: Arguments) -> None:
    found = arguments.read().sites
    check_some_sites(found)
    output.note(found)
    if "output" in arguments:
        found.write_table(arguments["output"])
    if "json" in arguments:
        output.show(
            arguments, "", {"num_sites": found.num_sites, "skipped": found.skipped}
        )
    elif "output" not in arguments:
        output.write(arguments, [table_format.table_bytes(found).decode()])


def compare(arguments: Arguments) -> None:
    models = arguments["alternative"], arguments["null"]
    if any(isinstance(model, BranchSums | tskit.TreeSequence) for model in models):
        raise ValueError("compare takes demographies. Give two demes files or sizes.")
    result = compare_demographies(
        *models,
        arguments["samples"],
        **arguments.pick(f"mutation_model {SOLVER}" + _COMMON),
    )
    output.show(arguments, result, result.asdict())
    output.draw(arguments, lambda plot, ax: plot.comparison(result, ax=ax))


def fit(arguments: Arguments) -> None:
    graph, use = (
        _graph(arguments, arguments.get("parameters")),
        arguments.get("use", "both"),
    )
    data = arguments.read(
        with_diallelic=use != "triallelic", **arguments.pick("block_size")
    )
    for part in (data.diallelic, data.sites):
        if part is not None:
            output.note(part)
    with_sites = use == "triallelic" or use == "both" and data.sites.num_sites > 0
    result = fit_demography(
        graph,
        arguments.get("parameters"),
        diallelic=None if use == "triallelic" else data.diallelic,
        sites=data.sites if with_sites else None,
        population=arguments.get("population") or deme_of(graph, data.sites),
        **arguments.pick(
            "ploidy block_size mutation_rate sequence_length num_starts max_iterations"
            + _OBSERVATION
            + _COMMON
        ),
    )
    # The report goes first, as comments, so that its warnings stay with the file.
    text = (
        textwrap.indent(str(result), "# ", lambda _: True)
        + "\n"
        + demes.dumps(result.demography)
    )
    if "output" in arguments or "json" not in arguments:
        output.write(arguments, [text])
    if "output" in arguments or "json" in arguments:
        graph_values = {"demography": result.demography.asdict_simplified()}
        output.show(arguments, result, result.asdict() | graph_values)
    output.draw(arguments, lambda plot, ax: plot.size_history(result, ax=ax))


def excess(arguments: Arguments) -> None:
    null = _null(arguments)
    if kind_of(arguments["data"][0]) != "tree sequence":
        arguments.require("sequence_length")
    if "num_diallelic" in arguments:
        arguments.refuse("subsample select_populations", "with --num-diallelic")
    if not arguments.get("polarised", True):
        raise ValueError("excess needs ancestral alleles. Leave --no-polarised out.")
    data = arguments.read(with_diallelic=True)
    if data.diallelic is not None:
        arguments.refuse(
            "num_diallelic", "with data that have their own diallelic sites"
        )
    options = arguments.pick(
        "sequence_length num_diallelic rate_variation mutation_model confidence "
        f"{SOLVER}" + _COMMON
    )
    if data.trees is None and data.diallelic is not None:
        options["num_diallelic"] = data.diallelic
    result = excess_test(**_source(data), null=null, **options)
    output.show(arguments, result, result.asdict())
