"""The commands and their flags. A flag that is not given is absent from the result."""

import argparse
from typing import Any, NoReturn

from .. import __version__

PROGRAM = "tskit-triallelic"
_SWITCH: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
_WORDS: dict[str, Any] = {"nargs": "+", "action": "extend"}
_RANGE = "PATH=START,LOWER,UPPER"

# Each flag's placeholder, help and other settings, by the Python argument it fills.
_FLAGS: dict[str, tuple[str | None, str, dict[str, Any]]] = {
    "populations": ("FILE", "sample map: each sample, then its population", {}),
    "select_populations": (
        "NAME",
        "keep these populations, in this order; also labels a tree sequence's samples",
        _WORDS,
    ),
    "ancestral": ("KEY", "INFO key of the ancestral allele (default AA), or REF", {}),
    "ancestral_fasta": (
        "FILE",
        "FASTA of ancestral bases; may be repeated",
        {"action": "append"},
    ),
    "outgroup": ("SAMPLE", "samples that give the ancestral allele", _WORDS),
    "polarised": (None, "use ancestral alleles (the default), or do without", _SWITCH),
    "pass_only": (
        None,
        "skip sites that fail FILTER (the default), or keep them",
        _SWITCH,
    ),
    "region": ("CONTIG[:FIRST-LAST]", "read only this region", {}),
    "exclude_regions": ("BED", "skip these regions, such as coding ones", {}),
    "exclude_cpg": (
        None,
        "skip sites where an allele makes a CpG",
        {"action": "store_true"},
    ),
    "reference": (
        "FASTA",
        "reference genome, for --exclude-cpg and for estimating P",
        {},
    ),
    "subsample": ("[POP:]N", "draw this many genomes at random", _WORDS),
    "method": (None, "default auto", {"choices": ("auto", "exact", "simulation")}),
    "ploidy": ("K", "ploidy of the population (default 2)", {"type": int}),
    "model": ("NAME", "msprime ancestry model, such as dtwf", {}),
    "num_replicates": ("K", "trees to simulate", {"type": int}),
    "num_workers": ("K", "processes to simulate with", {"type": int}),
    "samples": ("[POP:]N", "individuals to sample, as in 10 or YRI:10 CEU:10", _WORDS),
    "sample_sizes": ("[POP:]N", "genomes to project the data down to", _WORDS),
    "save_null": ("FILE", "save the branch sums, to use again with --null", {}),
    "mutation_model": (
        "MODEL",
        "human, estimate, or a file holding P (default JC69)",
        {},
    ),
    "min_count": ("K", "use only derived alleles with K copies or more", {"type": int}),
    "misidentification": ("RATE", "share of wrong ancestral alleles", {"type": float}),
    "block_size": ("BASES", "allow for linkage with a block bootstrap", {"type": float}),
    "num_bootstraps": ("K", "size of each bootstrap (default 1000)", {"type": int}),
    "confidence": ("LEVEL", "level of intervals (default 0.95)", {"type": float}),
    "mutation_rate": ("RATE", "mutations per base and generation", {"type": float}),
    "sequence_length": ("BASES", "positions that passed the filters", {"type": float}),
    "num_diallelic": ("K", "diallelic sites, if DATA is a table", {"type": int}),
    "rate_variation": (
        "CV",
        "variation of the mutation rate between sites",
        {"type": float},
    ),
    "fit": (
        _RANGE,
        "first fit the demes file to the diallelic sites: these parameters, or all",
        {"nargs": "*", "action": "extend"},
    ),
    "parameters": (_RANGE, "what to fit (default: every size and time)", _WORDS),
    "use": (
        None,
        "sites to fit (default both)",
        {"choices": ("diallelic", "triallelic", "both")},
    ),
    "population": ("DEME", "the deme sampled, if the model has several", {}),
    "num_starts": ("K", "searches to run (default 4)", {"type": int}),
    "max_iterations": ("K", "steps in each search (default 200)", {"type": int}),
    "local_trees": (None, "judge each site on its own tree", {"action": "store_true"}),
    "influence": ("K", "also test without the K most influential sites", {"type": int}),
    "mode": (
        None,
        "for a tree sequence (default site)",
        {"choices": ("site", "branch")},
    ),
    "span_normalise": (
        None,
        "divide by a tree sequence's length (default: do not)",
        _SWITCH,
    ),
    "simultaneous_fraction": ("LAMBDA", "share of simultaneous sites", {"type": float}),
    "alleles": ("ALLELE", "the alleles a, b and c", {"nargs": 3}),
    "conditional": (
        None,
        "condition on all three alleles (the default), or on a",
        _SWITCH,
    ),
    "output": ("FILE", "write the result here", {}),
    "json": (None, "print JSON", {"action": "store_true"}),
    "plot": ("FILE", "draw the result as PNG, PDF or SVG", {}),
    "random_seed": ("S", "seed, for a repeatable result", {"type": int}),
    "progress": (None, "show progress (default: on a terminal)", _SWITCH),
}

READER = (
    "populations select_populations ancestral ancestral_fasta outgroup polarised "
    "pass_only region exclude_regions exclude_cpg reference"
)
SOLVER = "method ploidy model num_replicates num_workers"
_READING = {"reading data": READER + " subsample"}
_SOLVING = {"solving or simulating the demography": SOLVER}
_NULL_HELP = "a demes file, a constant size, saved branch sums or a tree sequence"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(
            allow_abbrev=False, argument_default=argparse.SUPPRESS, **options
        )

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{PROGRAM}: error: {message}. See '{self.prog} --help'.\n")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog=PROGRAM, description="Spectra and tests for sites with three alleles."
    )
    parser.add_argument(
        "-V", "--version", action="version", version=f"{PROGRAM} {__version__}"
    )
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def add(
        name: str,
        summary: str,
        flags: str,
        groups: dict[str, str],
        data: str | None = "+",
    ) -> argparse.ArgumentParser:
        usage = f"%(prog)s {_USAGE[name]}[options]"
        command = commands.add_parser(
            name, help=summary, description=summary, usage=usage
        )
        if data:
            command.add_argument(
                "data",
                nargs=data,
                metavar="DATA",
                help="VCF or BCF files (- for standard input), a .trees or .tsz file, "
                "or a table",
            )
        for alias, text in _MODEL_FLAGS.get(name, {}).items():
            command.add_argument("--demography", alias, metavar="FILE", help=text)
        _add_flags(command, flags + " random_seed progress")
        command.add_argument(
            "--traceback",
            action="store_true",
            default=False,
            help="show where errors arise",
        )
        for title, names in groups.items():
            _add_flags(command.add_argument_group(title), names)
        return command

    add(
        "demo",
        "Test simulated data against a true and a false null.",
        "json plot",
        {},
        None,
    )
    add(
        "test",
        "Test whether some sites gained two alleles at once.",
        "fit save_null mutation_model min_count misidentification block_size "
        "num_bootstraps confidence mutation_rate local_trees influence json plot",
        _READING | _SOLVING,
    )
    add("sites", "List the triallelic sites as a table.", "output json", _READING)
    add(
        "spectrum",
        "Print the spectrum of data, of a model, or of both.",
        "samples sample_sizes mode span_normalise mutation_model simultaneous_fraction "
        "alleles conditional save_null output json plot",
        _READING | _SOLVING,
        "*",
    )
    compare = add(
        "compare",
        "Measure how well each kind of site tells two demographies apart.",
        "samples mutation_model json plot",
        _SOLVING,
        None,
    )
    compare.add_argument(
        "alternative", metavar="ALTERNATIVE", help="a demes file or a size"
    )
    compare.add_argument("null", metavar="NULL", help="a demes file or a size")
    add(
        "fit",
        "Fit a size history, and write it as a demes file.",
        "parameters use population ploidy mutation_model min_count misidentification "
        "block_size mutation_rate sequence_length num_starts max_iterations output "
        "json plot",
        _READING,
    )
    add(
        "excess",
        "Test whether there are too many triallelic sites.",
        "sequence_length num_diallelic rate_variation mutation_model confidence json",
        _READING | _SOLVING,
    )
    return parser


_USAGE = {
    "demo": "",
    "test": "DATA... --demography FILE_OR_SIZE ",
    "sites": "DATA... ",
    "spectrum": "[DATA...] [--demography FILE_OR_SIZE --samples N] ",
    "compare": "ALTERNATIVE NULL --samples N ",
    "fit": "DATA... --demography FILE ",
    "excess": "DATA... --demography FILE_OR_SIZE --sequence-length BASES ",
}
_MODEL_FLAGS = {
    "test": {"--null": _NULL_HELP + "; optional if DATA is a tree sequence"},
    "excess": {"--null": _NULL_HELP + "; optional if DATA is a tree sequence"},
    "spectrum": {"--null": "a demes file, a constant size or saved branch sums"},
    "fit": {"--model": "the demes file to start from"},
}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _add_flags(group: Any, names: str) -> None:
    for name in names.split():
        placeholder, text, settings = _FLAGS[name]
        if placeholder:
            settings = {"metavar": placeholder, **settings}
        short = ["-o"] if name == "output" else []
        group.add_argument(*short, flag(name), help=text, **settings)
