"""The ancestral base at a position: from INFO, REF, a FASTA file or an outgroup."""

from typing import Any

import numpy as np

from ..._core.mutation_models import BASES
from ..._support.feedback import warn
from .. import reasons
from ..fasta import Fasta
from .counting import KEEPS_BASE, REFERENCE, Position, Skip, allele_code

_PATIENCE = 1000  # positions to try, when the header does not declare the key


class NoAncestors(ValueError):
    pass


class Ancestors:
    def __init__(self, key: str, fasta: Fasta | None, has_outgroup: bool) -> None:
        if not isinstance(key, str) or not key:
            raise ValueError(f"ancestral is {key!r}, but must be an INFO key or 'REF'.")
        if (key != "AA") + (fasta is not None) + has_outgroup > 1:
            raise ValueError("Give only one of ancestral, ancestral_fasta and outgroup.")
        self.key, self._fasta, self._has_outgroup = key, fasta, has_outgroup
        self.is_declared = False
        self._num_asked = self._num_present = self._num_known = self._num_like_ref = 0
        self._contig = ""

    def base(
        self, contig: str, place: int, position: Position, counts: np.ndarray
    ) -> int:
        """The index of the base. An outgroup is the last row of ``counts``."""
        (reference,) = position.reference_bases
        self._num_asked += 1
        self._contig = contig
        if self._has_outgroup:
            found = {BASES[index] for index in np.flatnonzero(counts[-1])}
        elif self._fasta is not None:
            found = {self._fasta.base(contig, place)} if contig in self._fasta else set()
        elif self.key == "REF":
            found = {reference}
        else:
            found = self._from_info(position)
        self._num_present += bool(found)
        found &= set(BASES)
        if len(found) != 1:
            conflict = found and not self._has_outgroup
            raise Skip(reasons.CONTRADICTORY if conflict else reasons.NO_ANCESTOR)
        self._num_known += 1
        self._num_like_ref += reference in found
        return BASES.index(found.pop())

    def _from_info(self, position: Position) -> set[str]:
        values = ((r, r.info(self.key)) for r in position.giving_new_bases())
        found = {
            _base_of(record, value) for record, value in values if value is not None
        }
        if not found and not self.is_declared and self._num_asked == _PATIENCE:
            self.check_some_found()
        return found

    def check_some_found(self) -> None:
        if self._has_outgroup or self._num_asked == 0:
            return
        if self._fasta is not None:
            if self._num_present == 0:
                raise self._fasta.lacks(self._contig)
            if self._num_known >= 50 and self._num_like_ref < self._num_known / 2:
                warn(
                    f"{self._fasta.name} differs from REF at most sites. Check that it "
                    "is for the same assembly."
                )
        elif self._num_present == 0:
            raise NoAncestors(
                f"The VCF gives no ancestral allele: no site has INFO/{self.key}. Name "
                "another key with ancestral=, or use ancestral_fasta=, outgroup=, "
                "ancestral='REF' or polarised=False (flags: --ancestral KEY, "
                "--ancestral-fasta, --outgroup, --ancestral REF, --no-polarised)."
            )


def _base_of(record: Any, value: str) -> str:
    """Read ``T``, ``t|||`` or a padded allele. Anything else gives ''."""
    allele, *rest = value.upper().split("|")
    if any(rest):  # describes an indel, without its first base
        return ""
    if len(allele) <= 1:
        return allele
    code = allele_code(record.ref, allele)
    is_listed = allele in map(str.upper, record.alts)
    if code == REFERENCE or code == KEEPS_BASE and is_listed:
        return allele[0]
    return BASES[code] if code < REFERENCE else ""
