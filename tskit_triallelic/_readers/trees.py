"""Sites from tree sequences."""

from typing import Any

import numpy as np
import tskit

from .._core.site_alleles import SiteAlleles, site_alleles
from .._core.sites import Sites, in_alphabetical_order
from .._core.tree_input import SampleSets
from .._support import files
from . import reasons

TSKIT_MAGIC = b"\x89KAS"


def load_trees(name: str) -> Any:
    """Open a ``.trees`` or ``.tsz`` file."""
    try:
        if files.first_bytes(name, 4) == TSKIT_MAGIC:
            return tskit.load(name)
        import tszip

        return tszip.decompress(name)
    except MemoryError:
        raise
    except Exception as error:  # tszip passes on whatever zarr and zipfile raise
        raise ValueError(
            f"{name} is damaged or is not a tree sequence ({error}). Copy it again, or "
            "give another file."
        ) from None


def triallelic_sites(
    ts: Any, sample_sets: Any = None, *, polarised: bool = True
) -> Sites:
    """Return the sites at which the samples carry exactly three alleles.

    Isolated samples are missing, so sample sizes can differ between sites.

    :param sample_sets: Lists of sample nodes, or a dict of them by population name.
    :param polarised: If false, ignore the ancestral state.
    """
    return sites_of_trees(ts, SampleSets(ts, sample_sets), polarised=polarised)


def sites_of_trees(
    ts: Any,
    sets: SampleSets,
    *,
    polarised: bool = True,
    isolated_as_missing: bool = True,
) -> Sites:
    found = site_alleles(
        ts, sets, min_mutations=2, isolated_as_missing=isolated_as_missing
    )
    rows, skipped = usable_rows(found, 3, polarised)
    sites = Sites(
        found.counts[rows],
        found.names(ts, rows, 3),
        populations=sets.names,
        position=ts.sites_position[found.site[rows]],
        polarised=polarised,
        skipped=skipped,
    )
    return in_alphabetical_order(sites)


def usable_rows(
    found: SiteAlleles, num_alleles: int, polarised: bool
) -> tuple[np.ndarray, dict[str, int]]:
    """The sites with that many alleles, and the reasons against the other candidates."""
    usable, skipped = found.num_listed >= num_alleles, {}
    for reason, applies in (
        (reasons.FEW_CARRIED, found.num_carried < num_alleles),
        (reasons.MANY_CARRIED, found.num_carried > num_alleles),
        (reasons.ANCESTOR_NOT_CARRIED, polarised & ~found.has_ancestral),
    ):
        skipped[reason] = int((usable & applies).sum())
        usable &= ~applies
    return np.flatnonzero(usable), skipped
