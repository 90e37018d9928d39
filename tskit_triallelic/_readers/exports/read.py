"""From exports, in any order, to a Dataset. Their rows are joined as a VCF's are."""

import collections
import dataclasses
import itertools
from collections.abc import Iterable

import numpy as np

from ..._core.data import reasons
from ..._core.data.dataset import Dataset
from ..._core.options import Names, ReaderOptions
from ..._support import checks
from ..._support.feedback import warn
from ..._support.naming import as_typed
from ..accumulator import Wanted
from ..delimited import heading
from ..regions import contig_key
from ..sample_map import as_names, checked_selection
from ..vcf.filters import Mask
from ..vcf.region import Region
from ..vcf.scan import Scan, Workers, read_scan
from .rows import MAX_ROWS, Export, Variant, read_export
from .source import ExportSource

_MOST_ANNOTATIONS_SHOWN = 40


def read_exports(
    names: list[str],
    options: ReaderOptions,
    *,
    needs_groups: bool,
    inbred: bool,
    progress: bool | None,
) -> Dataset:
    _refuse_options_for_genotypes(options, inbred)
    polarised = _is_polarised(options)
    options = options.copy()
    annotations = options.pop("annotations", None)
    selected = options.get("select_populations")
    exports = _read_all(names)
    groups = exports[0].layout.groups
    if not groups and (needs_groups or selected is not None):
        raise _no_groups(exports[0])
    if groups:
        chosen = groups if selected is None else checked_selection(selected, groups)
        options["select_populations"] = chosen
    rows = _in_order([variant for export in exports for variant in export.variants])
    variants, disputed = _each_once(rows)
    masks = [Mask(reasons.CONTRADICTORY, _Places(disputed))]
    if annotations is not None:
        others = _with_other_annotations(rows, annotations, exports)
        masks.append(Mask(reasons.OTHER_ANNOTATION, _Places(others)))
    source = ExportSource(checks.listing(names, 3), groups, variants)
    with Scan([source], options, masks=masks) as scan:
        data = read_scan(scan, Workers(progress=progress), Wanted(polarised))
    return _with_indels_counted(data, variants, scan.region)


def _refuse_options_for_genotypes(options: ReaderOptions, inbred: bool) -> None:
    given = [x for x in ("populations", "outgroup") if options.get(x) is not None]
    for name in given + ["inbred"] * inbred:
        raise ValueError(
            f"A gnomAD export has no genotypes, so {as_typed(name)} cannot be used. "
            "Leave it out."
        )


def _is_polarised(options: ReaderOptions) -> bool:
    key = options.get("ancestral", "AA")
    has_ancestors = key == "REF" or options.get("ancestral_fasta") is not None
    polarised = options.get("polarised", has_ancestors or key != "AA")
    if polarised and not has_ancestors:
        raise ValueError(
            "A gnomAD export has no ancestral alleles. Use "
            f"{as_typed('ancestral_fasta')}, {as_typed('ancestral', 'REF')} or "
            f"{as_typed('polarised', False)}."
        )
    return bool(polarised)


def _read_all(names: list[str]) -> list[Export]:
    exports: list[Export] = []
    num_rows = 0
    for export in map(read_export, names):
        if exports:
            _check_alike(exports[0], export)
        exports.append(export)
        num_rows += len(export.variants)
        if num_rows > MAX_ROWS:
            raise ValueError(
                f"The exports have more than {MAX_ROWS:,} rows, which is the limit. "
                "Read gnomAD's VCFs instead."
            )
    return exports


def _check_alike(first: Export, other: Export) -> None:
    if bool(first.layout.groups) != bool(other.layout.groups):
        raise _no_groups(other if first.layout.groups else first)
    if first.version != other.version:
        raise ValueError(
            f"{first.name} is from gnomAD {first.version} and {other.name} from gnomAD "
            f"{other.version}. Versions share people, and can differ in assembly. Give "
            "the exports of one version at a time."
        )
    if differing := set(first.layout.groups) ^ set(other.layout.groups):
        raise ValueError(
            f"Only one of {first.name} and {other.name} has the groups "
            f"{checks.listing(sorted(differing))}. Export both from one release of "
            "gnomAD, and keep every column."
        )


def _no_groups(export: Export) -> ValueError:
    return ValueError(
        f"{export.name} has no counts by group, such as 'Allele Count East Asian'. "
        "Export it again from the gnomAD browser, and keep every column."
    )


def _in_order(variants: list[Variant]) -> list[Variant]:
    """With one spelling of each contig, and contig 2 before contig 10."""
    spellings = sorted({variant.contig for variant in variants})
    name_of = {contig_key(spelling): spelling for spelling in spellings}
    by_contig = collections.defaultdict(list)
    for variant in variants:
        name = name_of[contig_key(variant.contig)]
        renamed = variant if name == variant.contig else variant._replace(contig=name)
        by_contig[name].append(renamed)
    contigs = sorted(by_contig, key=lambda x: (not x[-1].isdigit(), len(x), x))
    return [variant for contig in contigs for variant in sorted(by_contig[contig])]


def _each_once(rows: list[Variant]) -> tuple[list[Variant], list[Variant]]:
    """A row for each allele, and those of changed bases on which the rows disagree."""
    variants, disputed = [], []
    num_repeats = 0
    for _, run in itertools.groupby(rows, lambda x: x[:4]):
        variant, *repeats = run
        variants.append(variant)
        if not repeats:
            continue
        versions = {(x.counts, x.has_failed) for x in (variant, *repeats)}
        num_repeats += len(repeats) + 1 - len(versions)
        if len(versions) > 1 and _changes_base(variant):
            disputed.append(variant)
    if num_repeats:
        warn(
            f"{num_repeats:,} rows of the exports repeat another, and were dropped. A "
            "file was given twice, or genes overlap."
        )
    if disputed:
        warn(
            f"{len(disputed):,} alleles have rows that disagree on counts or filters, "
            f"first at {disputed[0].contig}:{disputed[0].position}. Their sites are "
            "skipped. Export every file from the same release and subset of gnomAD."
        )
    return variants, disputed


def _changes_base(variant: Variant) -> bool:
    return len(variant.ref) == len(variant.alt)


def _with_other_annotations(
    rows: list[Variant], annotations: Names, exports: list[Export]
) -> list[Variant]:
    """The new bases that someone carries, and that were not asked for."""
    for export in exports:
        if export.layout.annotation is None:
            raise ValueError(
                f"{export.name} has no column 'VEP Annotation' or 'Annotation', so "
                f"{as_typed('annotations')} cannot be used. Export it again, whole."
            )
    key_of = {x: _annotation_key(x) for x in {row.annotation for row in rows} if x}
    asked = as_names(annotations)
    unknown = [x for x in asked if _annotation_key(x) not in key_of.values()]
    if unknown or not asked:
        raise ValueError(
            f"No variant has the annotation {checks.listing(unknown) or 'asked for'}. "
            f"Choose {as_typed('annotations')} from "
            f"{checks.listing(sorted(key_of), _MOST_ANNOTATIONS_SHOWN)}."
        )
    wanted = set(map(_annotation_key, asked))
    return [
        row
        for row in rows
        if key_of.get(row.annotation) not in wanted
        and row.counts[0]
        and _changes_base(row)
    ]


def _annotation_key(annotation: str) -> str:
    """Older exports have ``5' UTR`` for ``5_prime_UTR_variant``."""
    return heading(annotation).removesuffix("variant").replace("prime", "")


def _with_indels_counted(
    data: Dataset, variants: list[Variant], region: Region | None
) -> Dataset:
    """So that each position of an export is either used or counted."""
    if region is not None:
        variants = [
            x
            for x in variants
            if region.is_on(x.contig) and region.first <= x.position <= region.last
        ]
    places = {(x.contig, x.position) for x in variants}
    places -= {(x.contig, x.position) for x in variants if _changes_base(x)}
    if not places or data.diallelic is None:
        return data
    skipped = data.diallelic.skipped | {reasons.ONLY_INDELS: len(places)}
    diallelic = dataclasses.replace(data.diallelic, skipped=skipped)
    return dataclasses.replace(data, diallelic=diallelic)


class _Places:
    def __init__(self, variants: Iterable[Variant]) -> None:
        self._positions = collections.defaultdict[str, list[int]](list)
        for variant in variants:
            self._positions[variant.contig].append(variant.position)

    def covers(self, contig: str, positions: np.ndarray) -> np.ndarray:
        return np.isin(positions, self._positions[contig])
