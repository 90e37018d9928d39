"""The paper's matrices P and Q, and the weights that they give to branch pairs."""

from collections.abc import Sequence

import msprime
import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from .._support.naming import as_typed

BASES = ("A", "C", "G", "T")

# Counts printed by Jenkins, Mueller and Song, reordered to A, C, G, T.
_HUMAN_CHANGES = (
    (0, 1886, 7226, 2299),
    (2819, 0, 2395, 9940),
    (9931, 2394, 0, 2870),
    (2238, 6956, 1960, 0),
)
_HUMAN_ABUNDANCES = (835_878_173, 552_795_868, 553_090_147, 836_874_687)


def estimate_mutation_model(
    changes: ArrayLike, abundances: ArrayLike
) -> msprime.MatrixMutationModel:
    """Estimate P from the changes at diallelic sites.

    Each rate is a count over the abundance of its ancestral base. Rates are divided
    by the largest row sum, and the remainder of each row goes on the diagonal.

    :param changes: Counts of shape ``(4, 4)``, from the ancestral base (row) to the
        derived one, in the order A, C, G, T. See :func:`diallelic_counts`.
    :param abundances: Four counts in the same order. See :func:`base_counts`.
    :return: An ``msprime.MatrixMutationModel`` with the abundances as its root
        distribution.
    """
    changes = checks.non_negative_array("changes", changes)
    abundances = checks.non_negative_array("abundances", abundances)
    if changes.shape != (4, 4) or abundances.shape != (4,):
        raise ValueError(
            f"changes has shape {changes.shape} and abundances {abundances.shape}, but "
            "they must be (4, 4) and (4,), in the order A, C, G, T."
        )
    if changes.diagonal().any() or not changes.any() or not abundances.all():
        raise ValueError(
            "P cannot be estimated: changes must hold some counts and none on its "
            "diagonal, and every base must have an abundance above zero."
        )
    rates = changes / abundances[:, None]
    rates /= rates.sum(axis=1).max()
    np.fill_diagonal(rates, np.maximum(1 - rates.sum(axis=1), 0))
    return msprime.MatrixMutationModel(list(BASES), abundances / abundances.sum(), rates)


def human_mutation_model() -> msprime.MatrixMutationModel:
    """Return the paper's P for non-coding human sites outside CpG.

    :return: A model with the alleles A, C, G and T. Its ``transition_matrix`` has shape
        ``(4, 4)``, and holds the chance of each base (column) after a mutation of
        another (row).
    """
    return estimate_mutation_model(_HUMAN_CHANGES, _HUMAN_ABUNDANCES)


class Mutations:
    """A checked ``mutation_model`` and ``pair_matrix``.

    ``changes`` is P without its diagonal, since a silent mutation leaves no trace.
    ``pairs`` is Q, which sums to 1 over the unordered pairs of each ancestor.
    """

    def __init__(
        self,
        mutation_model: msprime.MatrixMutationModel | None = None,
        pair_matrix: ArrayLike | None = None,
    ) -> None:
        self.is_default = mutation_model is None
        self.takes_any_names = self.is_default and pair_matrix is None
        model = msprime.JC69() if mutation_model is None else mutation_model
        if not isinstance(model, msprime.MatrixMutationModel):
            raise TypeError(
                f"{as_typed('mutation_model')} must be an msprime.MatrixMutationModel, "
                "such as msprime.HKY(2) or human_mutation_model(), not "
                f"{mutation_model!r}."
            )
        self.alleles = tuple(model.alleles)
        self.root = np.array(model.root_distribution)
        self.changes = np.array(model.transition_matrix)
        np.fill_diagonal(self.changes, 0)
        a, b, c = np.ogrid[(slice(len(self.alleles)),) * 3]
        self._distinct = (a != b) & (a != c) & (b != c)
        self.pairs = self._checked_pairs(pair_matrix)

    def _checked_pairs(self, pair_matrix: ArrayLike | None) -> np.ndarray:
        if pair_matrix is None:
            return 2 * self._distinct / max(self._distinct[0].sum(), 1)
        pairs = checks.non_negative_array("pair_matrix", pair_matrix)
        if pairs.shape != self._distinct.shape:
            raise ValueError(
                f"pair_matrix has shape {pairs.shape}, but the mutation model's "
                f"{len(self.alleles)} alleles need {self._distinct.shape}."
            )
        if pairs[~self._distinct].any() or not np.allclose(pairs, pairs.mT):
            raise ValueError(
                "pair_matrix[a, b, c] must be symmetric in b and c, and zero unless "
                "the three alleles differ."
            )
        totals = pairs.sum(axis=(1, 2), keepdims=True) / 2
        # Half is what results from normalising over ordered pairs.
        if not (np.allclose(totals, 1) or np.allclose(totals, 0.5)):
            raise ValueError(
                "For each ancestor, pair_matrix must sum to 1 over the pairs of "
                f"derived alleles, but its sums are {totals.ravel().round(4)}."
            )
        return pairs / totals

    def indexes(self, alleles: Sequence[str]) -> tuple[int, ...]:
        """The rows of P for the named alleles a, b and c."""
        names = [str(allele) for allele in alleles]
        if len(names) != 3 or len(set(names)) != 3:
            raise ValueError(
                f"{as_typed('alleles')} is {alleles!r}, but must be three different "
                "alleles with the ancestral one first."
            )
        if set(names) <= set(self.alleles):
            return tuple(self.alleles.index(name) for name in names)
        if self.takes_any_names:
            return 0, 1, 2  # JC69 treats every triple alike
        raise ValueError(
            f"The mutation model has the alleles {checks.listing(self.alleles)} and "
            f"lacks {checks.listing(sorted(set(names) - set(self.alleles)))}. Use a "
            f"model with these alleles, or leave {as_typed('mutation_model')} out."
        )

    def named_weights(self, a: int, b: int, c: int) -> np.ndarray:
        """Theorem 1's weights on nested, its transpose and nonnested."""
        p = self.changes
        return np.array([p[a, b] * p[b, c], p[a, c] * p[c, b], 2 * p[a, b] * p[a, c]])

    def unnamed_weights(self, ancestor: int | None = None) -> np.ndarray:
        """The same weights summed over derived pairs, and over ancestors if None."""
        root = self.root if ancestor is None else np.eye(len(self.root))[ancestor]
        p = self.changes
        nested = np.einsum("a,ab,bc,abc->", root, p, p, self._distinct)
        nonnested = np.einsum("a,ab,ac,abc->", root, p, p, self._distinct)
        if nested + nonnested == 0:
            raise ValueError(
                "The mutation model cannot produce three alleles with two mutations. "
                "Use a model with more alleles, such as msprime.JC69()."
            )
        return np.array([nested / 2, nested / 2, nonnested])


def impossible_alleles(alleles: Sequence[str]) -> ValueError:
    return ValueError(
        f"The mutation model cannot produce the alleles {checks.listing(alleles)} "
        "(ancestral first) with two mutations. Use a model in which those changes "
        "have rates above zero, or leave such sites out."
    )
