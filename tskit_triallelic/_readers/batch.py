"""What every reader yields: consecutive sites, with their alleles counted."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from .._core.data import reasons
from .._core.mutation_models import BASES

# Why a site is not used, in order of precedence. 0 means that nothing is against it.
REASONS = (
    "",
    reasons.FILTERED,
    reasons.EXCLUDED,
    reasons.NOT_INCLUDED,
    reasons.OTHER_ANNOTATION,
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
# In place of the ancestor's column.
ANCESTOR_ABSENT, ANCESTOR_UNKNOWN, ANCESTOR_DISPUTED, ANCESTOR_LOST = -1, -2, -3, -4
# The two lines of a site's dosages. Both are 0 for a sample that is not fully called.
COPIES, GENOMES = range(2)


class Panel(NamedTuple):
    """The samples that have genotypes, one population after another."""

    names: tuple[str, ...]
    bounds: tuple[int, ...]  # each population's first sample, and one past the last


class Genotypes(Protocol):
    """A batch's calls, which are decoded only at the sites that need them."""

    @property
    def panel(self) -> Panel: ...

    @property
    def has_calls(self) -> np.ndarray:
        """For each site of the batch."""

    def dosages(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Bytes [row, COPIES or GENOMES, sample], for one allele at each row.

        The rows are of diallelic sites, and rise from one call to the next.
        """


def _base_names(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.array(BASES)[columns]


class Batch(NamedTuple):
    """Sites in order along each contig. Each has four columns for its alleles."""

    contigs: list[str]
    contig: np.ndarray  # an index into ``contigs``, which never falls
    position: np.ndarray
    counts: np.ndarray  # [site, population, column]
    carried: np.ndarray  # [site, column]
    num_carried: np.ndarray  # which can exceed the columns
    num_listed: np.ndarray  # alleles that could have been counted, carried or not
    num_alleles: np.ndarray  # likewise, but with indels and symbols
    before_counting: np.ndarray  # a reason that leaves the alleles unknown
    after_counting: np.ndarray  # a reason against the alleles carried
    ancestor: np.ndarray  # a column
    #: At diallelic sites, each column's base or -1. ``None`` if they are A, C, G, T.
    bases: np.ndarray | None = None
    #: The alleles' names, from rows and their [row, allele] columns.
    names: Callable[[np.ndarray, np.ndarray], np.ndarray] = _base_names
    genotypes: Genotypes | None = None

    @classmethod
    def of_counts(
        cls,
        contigs: list[str],
        contig: np.ndarray,
        position: np.ndarray,
        counts: np.ndarray,
    ) -> "Batch":
        """Counts of A, C, G and T, with no ancestors and nothing against them."""
        carried = (counts[:, 0] if counts.shape[1] == 1 else counts.sum(axis=1)) > 0
        num_carried = carried.view(np.uint8) @ np.ones(4, np.uint8)
        return cls(
            contigs,
            contig,
            position,
            counts,
            carried,
            num_carried,
            num_listed=num_carried,
            num_alleles=num_carried,
            before_counting=np.zeros(len(position), np.int64),
            after_counting=np.zeros(len(position), np.int64),
            ancestor=np.full(len(position), ANCESTOR_ABSENT),
        )

    @property
    def is_usable(self) -> np.ndarray:
        """Whether each site passed the filters, whatever its ancestor."""
        return (self.before_counting == 0) & (self.after_counting == 0)

    def with_ancestors(self) -> np.ndarray:
        """``after_counting``, and then the reasons that an ancestor gives."""
        ancestor = self.ancestor
        is_carried = self.carried[np.arange(len(ancestor)), np.maximum(ancestor, 0)]
        applies = {
            reasons.CONTRADICTORY: ancestor == ANCESTOR_DISPUTED,
            reasons.NO_ANCESTOR: (ancestor < 0) & (ancestor != ANCESTOR_LOST),
            reasons.ANCESTOR_NOT_CARRIED: (ancestor < 0) | ~is_carried,
        }
        return np.select(
            [self.after_counting > 0, *applies.values()],
            [self.after_counting, *map(code, applies)],
        )
