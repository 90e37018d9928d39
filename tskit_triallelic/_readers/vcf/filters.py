"""Which joined positions can be used, and which of their bases is the ancestor."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ..._core.data import reasons
from ..._core.mutation_models import BASES
from ..batch import ANCESTOR_ABSENT, ANCESTOR_UNKNOWN, Batch, code
from ..fasta import Fasta, FastaHandle
from . import joining
from .alleles import BASE_OF_LETTER
from .stream import Positions

_OF_STATUS = np.array(
    [0, *map(code, [reasons.FILTERED, reasons.NO_COUNTS, *[reasons.CONTRADICTORY] * 2])]
)
_C, _G = BASES.index("C"), BASES.index("G")


class Places(Protocol):
    def covers(self, contig: str, positions: np.ndarray) -> np.ndarray: ...


class Mask(NamedTuple):
    """Sites to skip: those at the places, or else all the others."""

    reason: str
    places: Places
    skips_others: bool = False

    def skips(self, contig: str, positions: np.ndarray) -> np.ndarray:
        return self.places.covers(contig, positions) != self.skips_others


@dataclasses.dataclass(frozen=True)
class Rules:
    """The options that decide this, in a form that can be sent to a worker."""

    ancestral: str
    ancestral_fasta: FastaHandle | None
    has_outgroup: bool
    reference: FastaHandle | None
    exclude_cpg: bool
    masks: tuple[Mask, ...]


class Judge(contextlib.ExitStack):
    def __init__(self, rules: Rules) -> None:
        super().__init__()
        self._rules = rules
        self._reference = self._opened(rules.reference)
        self._ancestors = self._opened(rules.ancestral_fasta)

    def _opened(self, handle: FastaHandle | None) -> Fasta | None:
        return None if handle is None else self.enter_context(Fasta.from_handle(handle))

    def judge(self, positions: Positions) -> Batch:
        rules, joined = self._rules, positions.joined
        counts = joined.counts[:, :-1] if rules.has_outgroup else joined.counts
        places = positions.contigs, positions.contig, positions.position
        batch = Batch.of_counts(*places, np.ascontiguousarray(counts))
        before = _OF_STATUS[joined.status]
        for mask in rules.masks:
            takes_precedence = (before == 0) | (before > code(mask.reason))
            is_skipped = _by_contig(positions, mask.skips, bool)
            before[is_skipped & takes_precedence] = code(mask.reason)
        if self._reference is not None:
            _check_reference(self._reference, positions)
            if rules.exclude_cpg:
                makes_cpg = _makes_cpg(self._reference, positions, batch.carried)
                batch.after_counting[makes_cpg] = code(reasons.CPG)
        return batch._replace(
            num_listed=joined.num_bases,
            num_alleles=joined.num_alleles,
            before_counting=before,
            ancestor=self._ancestor(positions),
            genotypes=positions.genotypes,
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
