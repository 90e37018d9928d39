"""From the text of flags to the values that the library takes."""

import argparse
import os
from typing import Any

import numpy as np

from .._core.branch_sums import BranchSums
from .._core.mutation_models import estimate_mutation_model, human_mutation_model
from .._readers.data_files import Data, kind_of
from .._readers.fasta import base_counts
from .._readers.mutation_table import read_mutation_model
from .._readers.trees import load_trees
from .._sources.demography import Model, load_graph
from .._support.feedback import warn
from .._support.files import check_readable
from .parser import READER, flag

_LISTS = ("select_populations", "outgroup", "samples", "sample_sizes", "subsample")
_INPUTS = (
    "data demography alternative null populations ancestral_fasta exclude_regions "
    "reference mutation_model"
)
_SIZES = _LISTS[2:]


class Arguments:
    """The flags that were given. Whatever can be checked without the data, is."""

    def __init__(self, options: argparse.Namespace) -> None:
        self._given = dict(vars(options))
        named = np.hstack(["", *self.pick(_INPUTS).values()]).tolist()
        self.input_files = [name for name in named if os.path.exists(name)]
        if "reference" in self:
            check_readable(self["reference"], "FASTA file")
        for name in self._given.keys() & _LISTS:
            words = [
                word for item in self._given[name] for word in item.split(",") if word
            ]
            self._given[name] = _sizes(name, words) if name in _SIZES else words
        if isinstance(samples := self.get("samples"), list):
            if len(samples) != 1:
                raise ValueError(
                    "--samples takes one number, or POPULATION:NUMBER for each."
                )
            self._given["samples"] = samples[0]
        for name in self._given.keys() & ("fit", "parameters"):
            self._given[name] = dict(map(_parameter, self._given[name])) or None
        for name in self._given.keys() & ("demography", "alternative", "null"):
            self._given[name] = _null(self._given[name])
        self.estimates_model = self.get("mutation_model") == "estimate"
        if self.get("mutation_model") == "human":
            self._given["mutation_model"] = human_mutation_model()
        elif "mutation_model" in self and not self.estimates_model:
            if not os.path.exists(self["mutation_model"]):
                raise ValueError(
                    f"--mutation-model is {self['mutation_model']!r}, but must be "
                    "human, estimate or a file that exists."
                )
            self._given["mutation_model"] = read_mutation_model(self["mutation_model"])
        if self.estimates_model and not self.get("data"):
            raise ValueError(
                "--mutation-model estimate needs DATA. Use human or a file."
            )

    def __contains__(self, name: str) -> bool:
        return name in self._given

    def require(self, name: str) -> None:
        if name not in self:
            raise ValueError(f"{flag(name)} is needed here. Add it, or see --help.")

    def __getitem__(self, name: str) -> Any:
        self.require(name)
        return self._given[name]

    def get(self, name: str, default: Any = None) -> Any:
        return self._given.get(name, default)

    def pick(self, names: str) -> dict[str, Any]:
        """Keyword arguments, leaving the library's defaults for flags not given."""
        return {name: self[name] for name in names.split() if name in self}

    def refuse(self, names: str, context: str) -> None:
        if given := self.pick(names):
            raise ValueError(
                f"{flag(next(iter(given)))} cannot be used {context}. Leave it out."
            )

    def read(self, *, with_diallelic: bool = False, **options: Any) -> Data:
        data = Data.read(
            self["data"],
            with_diallelic=with_diallelic or self.estimates_model,
            **self.pick(READER + " subsample random_seed progress"),
            **options,
        )
        if self.estimates_model:
            self._given["mutation_model"] = self._estimate_model(data)
        return data

    def _estimate_model(self, data: Data) -> Any:
        if data.diallelic is None or not data.diallelic.changes.any():
            raise ValueError(
                "--mutation-model estimate needs polarised diallelic sites with the "
                "alleles A, C, G and T, and these data have none. Use human or a file."
            )
        abundances = np.ones(4)
        if "reference" in self:
            abundances = base_counts(
                self["reference"],
                exclude_cpg="exclude_cpg" in self,
                **self.pick("progress"),
            )
        else:
            warn("P is estimated as if all bases were equally common. Give --reference.")
        return estimate_mutation_model(data.diallelic.changes, abundances)


def _sizes(name: str, words: list[str]) -> Any:
    pairs = [word.rpartition(":") for word in words]
    names = [population for population, _, _ in pairs]
    if all(number.isdecimal() for *_, number in pairs):
        if not any(names):
            return [int(number) for *_, number in pairs]
        if all(names) and len(set(names)) == len(names):
            return {population: int(number) for population, _, number in pairs}
    raise ValueError(
        f"{flag(name)} is {' '.join(words)!r}, but must be a whole number, or "
        "POPULATION:NUMBER once for each population."
    )


def _parameter(text: str) -> tuple[str, tuple[float, ...]]:
    name, _, numbers = text.partition("=")
    try:
        start, lower, upper = map(float, numbers.split(","))
    except ValueError:
        raise ValueError(
            f"The parameter {text!r} must be PATH=START,LOWER,UPPER, as in "
            "pop.epochs.0.end_time=900,10,1e5. Put DATA before the flags."
        ) from None
    return name, (start, lower, upper)


def _null(text: str) -> Any:
    """A size, a demes graph, branch sums or a tree sequence."""
    if not os.path.exists(text):
        try:
            size = float(text)
        except ValueError:
            raise FileNotFoundError(
                f"The demes file {text!r} does not exist. Check the path, or give a "
                "population size as a number."
            ) from None
        return Model(size).source
    kind = kind_of(text)
    if kind == "branch sums":
        return BranchSums.load(text)
    return load_trees(text) if kind == "tree sequence" else load_graph(text)
