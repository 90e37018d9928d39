"""Which of a file's samples, or of its counts by group, make up each population."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core.options import ReaderOptions
from ..._support import checks
from ..._support.naming import as_typed
from ..batch import Panel
from ..groups import disjoint_groups
from ..sample_map import as_names, checked_selection, population_members
from .chunks import Request
from .formats.source import Source
from .joining import Samples


class Choice(NamedTuple):
    request: Request
    samples: Samples
    num_groups: int
    names: list[str] | None
    #: Whether the request ends with everyone's counts, to check the groups against.
    checks_total: bool = False


def choose_groups(
    source: Source, options: ReaderOptions, inbred: bool, names: list[str] | None
) -> Choice:
    """As ``choose_samples``, with the groups that a file with no genotypes counts."""
    if source.header.samples:
        raise ValueError(
            f"{source.name} does not say which population each sample is from. Give a "
            f"sample map with {as_typed('populations')}."
        )
    choice = choose_samples(source, options, inbred, names or _found_groups(source))
    if "AN" not in source.header.info_keys:
        return choice
    count_keys = (*choice.request.count_keys, ("AC", "AN"))
    request = dataclasses.replace(choice.request, count_keys=count_keys)
    return choice._replace(request=request, checks_total=True)


def _found_groups(source: Source) -> list[str]:
    counted = _counted_groups(source)
    # gnomAD's joint files count each group only as joint_afr, exomes_afr and so on.
    joint = [x.removeprefix("joint_") for x in counted if x.startswith("joint_")]
    groups = disjoint_groups(counted) or [f"joint_{x}" for x in disjoint_groups(joint)]
    if groups:
        return groups
    way_out = f"Give a file that has them, or genotypes with {as_typed('populations')}."
    if counted:
        way_out = (
            f"If some of {checks.listing(counted)} are populations, name them with "
            f"{as_typed('select_populations')}."
        )
    raise ValueError(
        f"{source.name} has no genotypes, and no counts by population, such as AC_afr "
        f"with AN_afr. {way_out}"
    )


def _counted_groups(source: Source) -> list[str]:
    keys = source.header.info_keys
    return sorted(x[3:] for x in keys if x.startswith("AC_") and f"AN_{x[3:]}" in keys)


def choose_samples(
    source: Source, options: ReaderOptions, inbred: bool, names: list[str] | None
) -> Choice:
    """``names`` are the populations of the files before this one, if any."""
    selected = options.get("select_populations") if names is None else names
    key = options.get("ancestral", "AA")
    if not source.header.samples:
        _refuse_options_for_genotypes(source, options, inbred)
        names = None if selected is None else as_names(selected)
        count_keys = _count_keys(source, names)
        nobody = np.zeros(0, np.int64)
        samples = Samples(nobody, len(count_keys), False, True)
        return Choice(Request(nobody, key, count_keys), samples, len(count_keys), names)
    outgroup = _outgroup(source, options)
    ingroup = [sample for sample in source.header.samples if sample not in outgroup]
    members = [ingroup]
    if (populations := options.get("populations")) is not None:
        by_name = population_members(populations, selected, ingroup)
        names = list(by_name)
        members = list(by_name.values())
    elif selected is not None:
        raise ValueError(
            f"{as_typed('select_populations')} needs {as_typed('populations')}, the "
            "sample map, for a file with genotypes."
        )
    group_of = {x: i for i, group in enumerate([*members, outgroup]) for x in group}
    groups = np.array([group_of.get(sample, -1) for sample in source.header.samples])
    columns = np.where(groups >= 0, np.cumsum(groups >= 0) - 1, -1)
    is_everyone = names is None and not outgroup and not inbred
    request = Request(columns, key, (("AC", "AN"),) if is_everyone else ())
    samples = Samples(groups[groups >= 0], len(members), inbred, is_everyone)
    return Choice(request, samples, len(members) + bool(outgroup), names)


def by_population(samples: Samples) -> np.ndarray:
    """The columns of the genotypes, one population after another, with no outgroup."""
    order = np.argsort(samples.groups, kind="stable")
    return order[samples.groups[order] < samples.num_ingroups]


def panel_of(source: Source, choice: Choice) -> Panel:
    order = by_population(choice.samples)
    in_file = np.flatnonzero(choice.request.columns >= 0)[order]
    populations = np.arange(choice.samples.num_ingroups + 1)
    bounds = np.searchsorted(choice.samples.groups[order], populations)
    names = tuple(source.header.samples[index] for index in in_file.tolist())
    return Panel(names, tuple(bounds.tolist()))


def _refuse_options_for_genotypes(
    source: Source, options: ReaderOptions, inbred: bool
) -> None:
    given = [x for x in ("populations", "outgroup") if options.get(x) is not None]
    if inbred:
        given.append("inbred")
    if given:
        raise ValueError(
            f"{source.name} has no genotypes, so {as_typed(given[0])} cannot be used. "
            f"Leave it out to read AC and AN, or give {as_typed('select_populations')} "
            "alone for counts by group."
        )


def _count_keys(source: Source, names: list[str] | None) -> tuple[tuple[str, str], ...]:
    keys = source.header.info_keys
    groups = _counted_groups(source)
    listed = checks.listing(sorted(groups, key=len), 40)
    if names is None:
        if groups and "AC" not in keys:
            raise ValueError(
                f"{source.name} has no AC, only counts for the groups {listed}. Choose "
                f"with {as_typed('select_populations')}."
            )
        return (("AC", "AN"),)
    if lacking := [name for name in names if name not in groups]:
        raise ValueError(
            f"{source.name} has no genotypes, and no AC_{lacking[0]} with "
            f"AN_{lacking[0]}. "
            + (f"Its groups are {listed}." if groups else "It has no counts by group.")
        )
    _check_disjoint(checked_selection(names, groups), groups)
    return tuple((f"AC_{name}", f"AN_{name}") for name in names)


def _check_disjoint(names: Sequence[str], groups: Sequence[str]) -> None:
    """``afr`` holds ``afr_XX``, and meets ``XX`` there."""
    known = {frozenset(group.split("_")) for group in groups}
    for first, second in itertools.combinations(names, 2):
        if frozenset(f"{first}_{second}".split("_")) in known:
            raise ValueError(
                f"The groups {first!r} and {second!r} share genomes, which would count "
                "twice. Choose groups that do not overlap."
            )


def _outgroup(source: Source, options: ReaderOptions) -> list[str]:
    if (given := options.get("outgroup")) is None:
        return []
    outgroup = as_names(given)
    lacking = set(outgroup) - set(source.header.samples)
    if lacking or not outgroup:
        raise ValueError(
            f"{source.name} lacks the outgroup samples "
            f"{checks.listing(sorted(lacking))}. Name some of its samples, such as "
            f"{checks.listing(source.header.samples, 3)}."
        )
    return outgroup
