"""Opening a file of any kind that holds data, judged by its content."""

import dataclasses
import zipfile
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core import storage
from .._core.sample_sizes import sizes_by_population
from .._core.sites import Sites, select
from .._core.tree_input import SampleSets, population_samples
from .._support import checks, files
from . import reasons
from .diallelic import DiallelicCounts, Histogram, diallelic_counts, scan_vcf
from .sample_map import checked_selection
from .table import read_table
from .trees import TSKIT_MAGIC, load_trees, triallelic_sites
from .vcf.scan import VcfScan
from .vcf.stream import is_stream, is_vcf

_FOR_EVERY_KIND = {"select_populations", "polarised", "reference"}


def kind_of(name: str) -> str:
    """One of "VCF", "tree sequence", "branch sums" and, for anything else, "table"."""
    if is_stream(name):
        return "VCF"
    start = files.first_bytes(files.check_readable(name, "file"), 64)
    if start.startswith(TSKIT_MAGIC):
        return "tree sequence"
    if storage.is_archive(name):
        try:
            with zipfile.ZipFile(name) as archive:
                members = archive.namelist()
        except zipfile.BadZipFile:
            raise ValueError(f"{name} is truncated or damaged. Copy it again.") from None
        if "header.npy" in members:
            return "branch sums"
        if any(member.endswith((".zattrs", "zarr.json")) for member in members):
            return "tree sequence"
    return "VCF" if is_vcf(start) else "table"


@dataclasses.dataclass
class Data:
    """What some files hold. A table has no diallelic sites, and a VCF no trees."""

    sites: Sites
    diallelic: DiallelicCounts | None = None
    trees: Any = None
    sample_sets: Any = None

    @classmethod
    def read(
        cls,
        names: Sequence[str],
        *,
        with_diallelic: bool = False,
        block_size: float | None = None,
        subsample: Any = None,
        random_seed: int | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> "Data":
        """``options`` are those of ``read_vcf``, where they differ from its defaults."""
        kinds = {kind_of(name) for name in names}
        kind = kinds.pop()
        if kind == "branch sums":
            raise ValueError(
                f"{names[0]} holds branch sums, not data. Give it to --null."
            )
        if kinds or len(names) > 1 and kind != "VCF":
            raise ValueError(
                "Only VCF or BCF files can be given together. Give one file."
            )
        if kind != "VCF" and (unused := options.keys() - _FOR_EVERY_KIND):
            raise ValueError(
                f"{checks.listing(sorted(unused))} can be used only with a VCF, and "
                f"{names[0]} is a {kind}. Leave that out."
            )
        selected, polarised = (
            options.get("select_populations"),
            options.get("polarised", True),
        )
        if kind == "tree sequence":
            ts = load_trees(names[0])
            sets = _tree_samples(ts, selected, subsample, random_seed)
            data = cls(triallelic_sites(ts, sets, polarised=polarised), None, ts, sets)
            if with_diallelic:
                data.diallelic = diallelic_counts(
                    ts, block_size=block_size, sample_sets=sets, polarised=polarised
                )
            return data
        if kind == "table":
            data = cls(_restricted(read_table(names[0]), selected, polarised))
        else:
            size = sum(
                subsample.values() if isinstance(subsample, dict) else subsample or []
            )
            histogram = Histogram(size or None, block_size)
            scan = VcfScan(progress=progress, **options)
            diallelic, sites = scan_vcf(
                histogram, names, scan, (2, 3) if with_diallelic else (3,)
            )
            data = cls(sites, diallelic if with_diallelic else None)
        if subsample is not None:
            data.sites = data.sites.subsample(subsample, random_seed=random_seed)
        return data


def _tree_samples(
    ts: Any, selected: Any, subsample: Any, random_seed: int | None
) -> Any:
    """Subsampling takes the same genomes throughout, so that the trees stay of use."""
    chosen = None
    if selected is not None:
        chosen = population_samples(
            ts, checked_selection(selected, list(population_samples(ts)))
        )
    if subsample is None:
        return chosen
    sets, rng = (
        SampleSets(ts, chosen),
        np.random.default_rng(checks.seed_sequence(random_seed)),
    )
    sizes = sizes_by_population(subsample, sets.names, len(sets.sizes))
    if np.greater(sizes, sets.sizes).any():
        raise ValueError(
            f"There are only {list(sets.sizes)} genomes. Subsample to fewer."
        )
    nodes = [
        rng.permutation(part)[:size]
        for part, size in zip(sets.nodes, sizes, strict=True)
    ]
    return nodes if sets.names is None else dict(zip(sets.names, nodes, strict=True))


def _restricted(sites: Sites, selected: Any, polarised: bool) -> Sites:
    sites = dataclasses.replace(sites, polarised=sites.polarised and polarised)
    if selected is None:
        return sites
    available = sites.populations or ()
    names = checked_selection(selected, available)
    columns = [available.index(name) for name in names]
    sites = select(
        sites, sites.counts[:, columns].sum(axis=1).all(axis=1), reasons.FEW_CARRIED
    )
    return dataclasses.replace(
        sites, counts=sites.counts[:, columns], populations=tuple(names)
    )
