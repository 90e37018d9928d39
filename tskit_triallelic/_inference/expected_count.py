"""How many positions independent mutations make triallelic, given the diallelic ones."""

import itertools

import numpy as np

from .._core.branch_sums import BranchSums
from .._core.cells import total
from .._core.mutation_models import BASES, Mutations, estimate_mutation_model
from .._core.sites import Sites
from .._core.spectra import nonzero, pair_totals

_PRIOR_SITES = 40


def estimated_mutations(
    changes: np.ndarray, sites: Sites, sums: BranchSums
) -> Mutations:
    """Estimate P without knowing how common each base is.

    A base's diallelic sites go as its abundance times its rate, and its triallelic
    ones roughly as abundance times rate squared. So abundances are chosen to give the
    triallelic sites' mix of ancestors, which does not depend on how many there are.
    """

    def ancestor_shares(abundances: np.ndarray) -> tuple[Mutations, np.ndarray]:
        mutations = Mutations(estimate_mutation_model(changes, abundances))
        weights = mutations.root * [
            mutations.unnamed_weights(a) @ pair_sums for a in range(4)
        ]
        return mutations, weights / weights.sum()

    pair_sums = pair_totals(sums)
    changes = changes + 1e-6 * (1 - np.eye(4))  # so that every base can be an ancestor
    abundances = changes.sum(axis=1)
    mutations, shares = ancestor_shares(abundances)
    ancestors = [] if sites.alleles is None else sites.alleles[:, 0].tolist()
    # With few sites, this stays near equal rates for all bases.
    target = np.array([ancestors.count(base) for base in BASES]) + _PRIOR_SITES * shares
    for _ in range(20):
        abundances *= shares / target * target.sum()
        mutations, shares = ancestor_shares(abundances)
    return mutations


def triallelic_chance(
    sums: BranchSums, mutations: Mutations, diallelic_chance: float, cv: float
) -> float:
    """The chance that a position is triallelic, given that of being diallelic."""
    length = nonzero(total(sums.single))
    pair_sums = pair_totals(sums)
    pairs = nonzero(mutations.unnamed_weights() @ pair_sums)
    changing = mutations.root @ mutations.changes.sum(axis=1)
    rate = diallelic_chance / (changing * length)
    half_square = pair_sums[1:].sum() + total(sums.same_branch) + total(sums.basal)
    spread = max(2 * half_square / length**2 * (1 + cv**2) - 1, 1e-9)
    return (
        rate**2 * (1 + cv**2) * pairs * _saturation(mutations, diallelic_chance, spread)
    )


def _saturation(mutations: Mutations, diallelic_chance: float, spread: float) -> float:
    """The factor by which further mutations change the result.

    It is worked out for mutations that never nest, at positions whose expected number
    of them is gamma distributed with the squared coefficient of variation ``spread``.
    """
    from scipy.optimize import brentq

    root, p = mutations.root, mutations.changes
    rows = p.sum(axis=1, keepdims=True)
    b, c = np.array(list(itertools.combinations(range(len(p)), 2))).T

    def none_of(rates: np.ndarray, mean: float) -> np.ndarray:
        """The chance, less 1, of no mutation among those with these relative rates."""
        return np.expm1(-np.log1p(rates * mean * spread) / spread)

    def shortfall(mean: float) -> float:
        one = none_of(rows - p, mean) - none_of(rows, mean)
        return float(root @ one.sum(axis=1)) - diallelic_chance

    naive = diallelic_chance / float(root @ rows[:, 0])
    both = float(root @ (p[:, b] * p[:, c]).sum(axis=1))
    if naive < 1e-6 or both == 0:
        return 1.0
    upper = next((m for m in naive * np.geomspace(1, 20, 60) if shortfall(m) > 0), None)
    if upper is None:
        raise ValueError(
            f"No mutation rate makes {diallelic_chance:.0%} of positions diallelic "
            "under this model. Check sequence_length and rate_variation."
        )
    mean = brentq(shortfall, 0, upper, xtol=1e-18)
    two = none_of(rows - p[:, b] - p[:, c], mean) + none_of(rows, mean)
    two -= none_of(rows - p[:, b], mean) + none_of(rows - p[:, c], mean)
    return float(root @ two.sum(axis=1)) / (naive**2 * (1 + spread) * both)
