"""Which of the measured sites can be compared fairly with their controls."""

from typing import NamedTuple

import numpy as np

from ..._support.feedback import describe_counts
from ..._support.naming import as_typed
from ..controls.rare_classes import MIN_SITES
from ..evidence.symptoms import first_whole_count
from .sharing import FARTHEST, NEAREST, PAIR, SINGLE, SITE, Shared
from .window import Measured
from .witness import with_controls, without_sites

_MIN_CONTROLS = 100


class Selection(NamedTuple):
    shared: Shared
    skipped: dict[str, int]
    #: The fewest copies that an allele could have without being filtered from the file.
    min_count: int
    #: If so, the sites are kept for the picture, and the verdict must be withheld.
    lacks_controls: bool


def selected(found: Measured, skipped: dict[str, int], max_count: int) -> Selection:
    spectrum = np.pad(found.spectrum, (0, len(found.spectrum)))  # all are minor counts
    min_count = first_whole_count(spectrum, 1)
    # Past a filter, only nested pairs have lower counts, and those look like one clade.
    unfiltered = without_sites(found.shared, found.shared.rarer < min_count)
    shared = with_controls(unfiltered)
    lacks_controls = shared.num_rows(SITE) < MIN_SITES
    if lacks_controls:
        shared = unfiltered
    measured, kept, used = (x.num_rows(SITE) for x in (found.shared, unfiltered, shared))
    skipped = skipped | {
        f"the rarer alleles have more than {max_count} copies": found.num_too_common,
        "the same samples carry both rarer alleles": len(found.position) - measured,
        "an allele is rarer than the file's diallelic ones": measured - kept,
        "too few neighbours have the same counts": kept - used,
    }
    skipped = {reason: count for reason, count in skipped.items() if count}
    if used < MIN_SITES:
        others = f" (skipped: {describe_counts(skipped)})" if skipped else ""
        raise ValueError(
            f"There are too few triallelic sites for the haplotype test: {used}, and "
            f"{MIN_SITES} are needed{others}. {_way_to_more_sites(found, min_count)}"
        )
    num_controls = min(shared.num_rows(PAIR), shared.num_rows(SINGLE))
    if num_controls < _MIN_CONTROLS:
        raise ValueError(
            f"There are too few pairs of rare diallelic sites, {NEAREST} to "
            f"{FARTHEST:,} bases apart, or of single ones: {num_controls}, and "
            f"{_MIN_CONTROLS} are needed. Use more of the genome, in a file that has "
            "not been thinned or filtered by frequency."
        )
    return Selection(shared, skipped, min_count, lacks_controls)


def filter_advice(min_count: int) -> str:
    return (
        f"Alleles with fewer than {min_count} copies seem to have been filtered out. "
        "Use the calls from before that filter."
    )


def _way_to_more_sites(found: Measured, min_count: int) -> str:
    if len(found.position) + found.num_too_common == 0:
        return "If multi-allelic records were removed, use the calls from before that."
    if min_count > 1:
        return filter_advice(min_count)
    if found.num_too_common:
        return f"Use more of the genome, or raise {as_typed('max_count')}."
    return "Use more of the genome."
