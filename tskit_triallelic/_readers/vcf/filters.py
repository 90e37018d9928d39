"""Which joined positions can be used, and which of their bases is the ancestor."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._core.data import reasons
from ..._core.mutation_models import BASES
from ..fasta import Fasta, FastaHandle
from ..regions import Bed
from . import joining
from .alleles import ANCESTOR_ABSENT, ANCESTOR_DISPUTED, ANCESTOR_UNKNOWN, BASE_OF_LETTER
from .stream import Positions

# Why a position is not used, in order of precedence. 0 means that nothing is against it.
REASONS = (
    "",
    reasons.FILTERED,
    reasons.EXCLUDED,
    reasons.NO_COUNTS,
    reasons.CONTRADICTORY,
    reasons.FEW_LISTED,
    reasons.FEW_CARRIED,
    reasons.MANY_CARRIED,
    reasons.CPG,
    reasons.NO_ANCESTOR,
    reasons.ANCESTOR_NOT_CARRIED,
)
code = REASONS.index
_OF_STATUS = np.array(
    [0, *map(code, [reasons.FILTERED, reasons.NO_COUNTS, *[reasons.CONTRADICTORY] * 2])]
)
_C, _G = BASES.index("C"), BASES.index("G")


@dataclasses.dataclass(frozen=True)
class Rules:
    """The options that decide this, in a form that can be sent to a worker."""

    ancestral: str
    ancestral_fasta: FastaHandle | None
    has_outgroup: bool
    reference: FastaHandle | None
    exclude_cpg: bool
    bed: Bed | None


class Judged(NamedTuple):
    counts: np.ndarray  # [position, population, base]
    carried: np.ndarray  # [position, base]
    num_carried: np.ndarray
    before_counting: np.ndarray  # a reason that leaves the alleles unknown
    after_counting: np.ndarray  # a reason against the alleles carried
    ancestor: np.ndarray


class Judge(contextlib.ExitStack):
    def __init__(self, rules: Rules) -> None:
        super().__init__()
        self._rules = rules
        self._reference = self._opened(rules.reference)
        self._ancestors = self._opened(rules.ancestral_fasta)

    def _opened(self, handle: FastaHandle | None) -> Fasta | None:
        return None if handle is None else self.enter_context(Fasta.from_handle(handle))

    def judge(self, positions: Positions) -> Judged:
        rules, joined = self._rules, positions.joined
        counts = joined.counts[:, :-1] if rules.has_outgroup else joined.counts
        carried = (counts[:, 0] if counts.shape[1] == 1 else counts.sum(axis=1)) > 0
        num_carried = carried.view(np.uint8) @ np.ones(4, np.uint8)
        before = _OF_STATUS[joined.status]
        if rules.bed is not None:
            excluded = _by_contig(positions, rules.bed.covers, bool)
            before[excluded & (joined.status != joining.FILTERED)] = code(
                reasons.EXCLUDED
            )
        after = np.zeros(len(before), np.int64)
        if self._reference is not None:
            _check_reference(self._reference, positions)
            if rules.exclude_cpg:
                after[_makes_cpg(self._reference, positions, carried)] = code(
                    reasons.CPG
                )
        return Judged(
            counts, carried, num_carried, before, after, self._ancestor(positions)
        )

    def _ancestor(self, positions: Positions) -> np.ndarray:
        joined, fasta = positions.joined, self._ancestors
        if self._rules.has_outgroup:
            seen = joined.counts[:, -1] > 0
            return np.where(seen.sum(axis=1) == 1, seen.argmax(axis=1), ANCESTOR_UNKNOWN)
        if fasta is not None:

            def look_up(contig: str, places: np.ndarray) -> np.ndarray:
                if contig not in fasta:
                    return np.full(len(places), ANCESTOR_ABSENT)
                return _or_unknown(BASE_OF_LETTER[fasta.bases(contig, places)])

            return _by_contig(positions, look_up, np.int64)
        if self._rules.ancestral == "REF":
            return _or_unknown(joined.reference)
        return joined.ancestor


def with_ancestors(judged: Judged) -> np.ndarray:
    """``after_counting``, and then the reasons that an ancestor gives."""
    ancestor = judged.ancestor
    rows = np.arange(len(ancestor))
    is_carried = judged.carried[rows, np.maximum(ancestor, 0)]
    return np.select(
        [
            judged.after_counting > 0,
            ancestor == ANCESTOR_DISPUTED,
            ancestor < 0,
            ~is_carried,
        ],
        [
            judged.after_counting,
            code(reasons.CONTRADICTORY),
            code(reasons.NO_ANCESTOR),
            code(reasons.ANCESTOR_NOT_CARRIED),
        ],
    )


def _or_unknown(bases: np.ndarray) -> np.ndarray:
    return np.where(bases < 0, ANCESTOR_UNKNOWN, bases)


def _by_contig(
    positions: Positions,
    look_up: Callable[[str, np.ndarray], np.ndarray],
    dtype: type,
    shift: int = 0,
) -> np.ndarray:
    """Look up the positions that list a new base. The others are left at zero."""
    result: np.ndarray = np.zeros(len(positions.position), dtype)
    rows = np.flatnonzero(positions.joined.num_bases > 1)
    for part in np.split(rows, np.flatnonzero(np.diff(positions.contig[rows])) + 1):
        if len(part):
            contig = positions.contigs[positions.contig[part[0]]]
            result[part] = look_up(contig, positions.position[part] + shift)
    return result


def _check_reference(fasta: Fasta, positions: Positions) -> None:
    joined = positions.joined
    letters = _by_contig(positions, fasta.bases, np.uint8)
    bases = BASE_OF_LETTER[letters]
    differs = ((bases >= 0) | (letters == 0)) & (bases != joined.reference)
    is_checked = (joined.num_bases > 1) & (joined.reference >= 0)
    is_checked &= ~joined.is_provisional & (joined.status != joining.TWO_REFS)
    for row in np.flatnonzero(differs & is_checked)[:1]:
        place = f"{positions.contigs[positions.contig[row]]}:{positions.position[row]}"
        found = chr(letters[row]) if letters[row] else "no base"
        raise ValueError(
            f"The FASTA {fasta.name} has {found} at {place}, where the VCF's REF has "
            f"{BASES[joined.reference[row]]}. Use the reference of the same assembly."
        )


def _makes_cpg(fasta: Fasta, positions: Positions, carried: np.ndarray) -> np.ndarray:
    before, after = (
        BASE_OF_LETTER[_by_contig(positions, fasta.bases, np.uint8, shift)]
        for shift in (-1, 1)
    )
    return ((before == _C) & carried[:, _G]) | ((after == _G) & carried[:, _C])
