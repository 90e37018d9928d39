"""The bases that genomes carry at one position, from joined or split records."""

import functools
import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._core.mutation_models import BASES
from ..._support.jit import kernel
from .. import reasons

# What an allele says about the base. Codes 0 to 3 are new bases.
REFERENCE, KEEPS_BASE, UNKNOWN, DELETED, MISSING = range(4, 9)
_NUM_CODES = 9


class Skip(Exception):
    """A position that cannot be used, with the reason."""


@functools.lru_cache(maxsize=4096)
def allele_code(ref: str, allele: str) -> int:
    ref, allele = ref.upper(), allele.upper()
    if allele == ref:
        return REFERENCE
    if not allele.isalpha():  # *, symbolic alleles and breakends
        return DELETED if allele == "*" else UNKNOWN
    if allele[0] == ref[:1]:
        return KEEPS_BASE
    return (
        BASES.index(allele[0])
        if allele[1:] == ref[1:] and allele[0] in BASES
        else UNKNOWN
    )


class Position(NamedTuple):
    """The records at one position, and what their alleles mean."""

    records: list
    codes: list[tuple[int, ...]]  # for REF and each ALT, by record
    reference_bases: set[str]
    new_bases: set[int]

    @classmethod
    def of(cls, records: list) -> "Position":
        codes = [
            (REFERENCE, *[allele_code(record.ref, alt) for alt in record.alts])
            for record in records
        ]
        new_bases = {code for row in codes for code in row if code < REFERENCE}
        return cls(records, codes, {r.ref[:1].upper() for r in records}, new_bases)

    def giving_new_bases(self) -> list:
        pairs = zip(self.records, self.codes, strict=True)
        return [record for record, codes in pairs if min(codes) < REFERENCE]


def num_listed(records: list) -> int:
    """The distinct alleles listed, with REF, however they are padded."""
    changes = set()
    for record in records:
        ref = record.ref.upper()
        for alt in map(str.upper, record.alts):
            padding = len(os.path.commonprefix([ref[:0:-1], alt[:0:-1]]))
            changes.add((ref[: len(ref) - padding], alt[: len(alt) - padding]))
    return 1 + len(changes)


class BaseCounter:
    """Counts the bases in groups of samples. A sample in group -1 is left out."""

    def __init__(
        self, file_name: str, groups: np.ndarray, needs_genotypes: bool
    ) -> None:
        self._file_name, self._groups = file_name, groups
        self._num_groups = int(groups.max(initial=0)) + 1
        self._chosen = np.flatnonzero(groups >= 0)
        self._by_sample = np.where(groups >= 0, np.cumsum(groups >= 0) - 1, -1)
        self._needs_genotypes = needs_genotypes

    def count(self, position: Position) -> np.ndarray:
        """Copies of A, C, G and T, of shape ``(groups, 4)``."""
        if len(position.reference_bases) > 1:
            raise Skip(reasons.CONTRADICTORY)
        pairs = list(zip(position.records, position.codes, strict=True))
        calls = [record.calls() for record in position.records]
        if any(rows is None for rows in calls):
            if self._needs_genotypes:
                raise Skip(reasons.NO_COUNTS)
            tallies = np.array([_info_tally(*pair) for pair in pairs])
            called = tallies.sum(axis=2).min(axis=0)
            counts = _join(position, tallies, called)
        elif len(pairs) == 1:
            tally = self._tally(*pairs[0], calls[0], self._groups, self._num_groups)
            counts = tally[:, : REFERENCE + 1]
            counts[:, REFERENCE] += tally[:, KEEPS_BASE]
        else:
            # Unphased records do not say which of a sample's genomes has an allele.
            tallies = np.array(
                [
                    self._tally(*pair, rows, self._by_sample, len(self._chosen))
                    for pair, rows in zip(pairs, calls, strict=True)
                ]
            )
            counts = np.zeros((self._num_groups, REFERENCE + 1), np.int64)
            by_sample = _join(position, tallies, _called_genomes(tallies))
            np.add.at(counts, self._groups[self._chosen], by_sample)
        (reference,) = position.reference_bases
        if reference in BASES:
            counts[:, BASES.index(reference)] = counts[:, REFERENCE]
        return counts[:, :REFERENCE]

    def _tally(
        self,
        record: Any,
        codes: tuple[int, ...],
        calls: np.ndarray,
        groups: np.ndarray,
        num_groups: int,
    ) -> np.ndarray:
        tally = np.zeros((num_groups, _NUM_CODES), np.int64)
        if not _tally_calls(calls, np.array(codes), groups, tally):
            raise ValueError(
                f"{self._file_name} is corrupt at {record.contig}:{record.position}: a "
                "genotype is unreadable, or names an allele that ALT lacks. Correct "
                "that record."
            )
        return tally


@kernel
def _tally_calls(
    calls: np.ndarray, codes: np.ndarray, groups: np.ndarray, tally: np.ndarray
) -> bool:
    for row in range(len(calls)):
        sample, allele = calls[row, 0], calls[row, 1]
        if sample >= len(groups) or not -1 <= allele < len(codes):
            return False
        if groups[sample] >= 0:
            tally[groups[sample], codes[allele] if allele >= 0 else MISSING] += 1
    return True


def _called_genomes(tallies: np.ndarray) -> np.ndarray:
    """Each sample's genomes that no record leaves in doubt.

    Some tools write '.' for an allele that another record gives, which is no doubt.
    That reading is used only where the records cannot share the same missing genomes.
    """
    ploidy = tallies.sum(axis=2).max(axis=0)
    called = tallies[:, :, :MISSING].sum(axis=2)
    alternative = called - tallies[:, :, REFERENCE]
    elsewhere = alternative.sum(axis=0) - alternative
    alike = (called == called[0]).all(axis=0) & (alternative.sum(axis=0) <= called[0])
    return np.where(
        alike, called[0], np.minimum(ploidy, (called + elsewhere).min(axis=0))
    )


def _join(position: Position, tallies: np.ndarray, called: np.ndarray) -> np.ndarray:
    """Merge the records' new bases, and give REF whatever is left."""
    counts = tallies[:, :, : REFERENCE + 1].max(axis=0)
    for tally, codes in zip(tallies, position.codes, strict=True):
        listed = [code for code in codes if code < REFERENCE]
        if (tally[:, listed] != counts[:, listed]).any():  # duplicates that disagree
            raise Skip(reasons.CONTRADICTORY)
    # Any record here may repeat the * of a deletion that spans the position.
    unknown = tallies[:, :, UNKNOWN].sum(axis=0) + tallies[:, :, DELETED].max(axis=0)
    counts[:, REFERENCE] = called - counts[:, :REFERENCE].sum(axis=1) - unknown
    if counts.min() < 0:
        raise Skip(reasons.CONTRADICTORY)
    return counts


def _info_tally(record: Any, codes: tuple[int, ...]) -> np.ndarray:
    copies = _whole_numbers(record.info("AC")) if len(codes) > 1 else []
    total = _whole_numbers(record.info("AN"))
    if len(copies) != len(codes) - 1 or len(total) != 1:
        raise Skip(reasons.NO_COUNTS)
    if sum(copies) > total[0]:
        raise Skip(reasons.CONTRADICTORY)
    tally = np.zeros((1, _NUM_CODES), np.int64)
    np.add.at(tally[0], list(codes), [total[0] - sum(copies), *copies])
    return tally


def _whole_numbers(value: str | None) -> Sequence[int]:
    texts = [text.removesuffix(".0") for text in (value or "").split(",")]
    return [int(text) for text in texts] if all(map(str.isdecimal, texts)) else []
