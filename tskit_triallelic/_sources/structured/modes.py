"""The polynomials in one deme's allele frequencies that drift only scales.

With t = b + c, d = b - c and u = d / t, each mode is A(t) R_j(u). One of degree k
decays at the rate at which k lineages coalesce. The modes up to degree m say as much
as a sample of m genomes does, so a smaller sample is a leading slice of a larger one.
"""

import functools

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from .axis_matrix import AxisMatrix


def num_modes(degree: int, num_derived: int) -> int:
    """With one derived allele or two, the modes up to that degree."""
    return degree + 1 if num_derived == 1 else (degree + 1) * (degree + 2) // 2


class Modes:
    """Row i of each matrix gives an operation on mode i, as a sum of modes."""

    def __init__(self, max_degree: int, num_derived: int) -> None:
        self.num_derived = num_derived
        top = max_degree + 1  # a product with a frequency reaches one degree further
        if num_derived == 1:
            self.degree, self._order = np.arange(top + 1), np.zeros(top + 1, int)
        else:
            self.degree, self._order = np.tril_indices(top + 1)
        self._u = u = chebyshev.chebpts1(top + 1)
        self._t = t = (1 + u) / 2
        modes = zip(self.degree.tolist(), self._order.tolist(), strict=True)
        self._radial = radial = np.array([_radial(k, j, t) for k, j in modes])
        self._angular = angular = np.array(
            [_angular(j, u) for j in np.unique(self._order)]
        )
        self._to_angular = np.linalg.pinv(angular)
        self._to_radial = np.empty(radial.shape[::-1])
        for order in range(len(angular)):
            alike = self._order == order
            self._to_radial[:, alike] = np.linalg.pinv(radial[alike])

        angular_slope = _slope(angular, u)
        times_t = self._expand(radial * t, angular)
        times_d = self._expand(radial * t, angular * u)
        along_t = self._expand(2 * _slope(radial, u), angular)
        along_t -= self._expand(radial / t, angular_slope * u)
        along_d = self._expand(radial / t, angular_slope)
        # What should be zero must be: high modes can hold large rounding errors.
        rise = self.degree - self.degree[:, None]
        #: Multiplication by t, and with two derived alleles by d.
        self.products = [x * (abs(rise) <= 1) for x in (times_t, times_d)[:num_derived]]
        #: The derivatives along the same.
        self.slopes = [x * (rise < 0) for x in (along_t, along_d)[:num_derived]]
        self.flows = [
            (AxisMatrix(product), AxisMatrix(slope))
            for product, slope in zip(self.products, self.slopes, strict=True)
        ]

    def count(self, degree: int) -> int:
        return num_modes(degree, self.num_derived)

    def _expand(self, radial: np.ndarray, angular: np.ndarray) -> np.ndarray:
        """As sums of modes, functions that replace each mode's A and each order's R."""
        by_order = angular @ self._to_angular
        return (radial @ self._to_radial) * by_order[np.ix_(self._order, self._order)]

    def without_c(self) -> np.ndarray:
        """Each mode where c is 0, as a sum of the modes of one derived allele."""
        is_kept = self._order < 2  # R_0(1) = R_1(1) = 1, and the others are 0 there
        matrix = self._radial @ self._to_radial[:, self._order == 0]
        is_lower = np.arange(matrix.shape[1]) <= self.degree[:, None]
        return matrix * (is_kept[:, None] & is_lower)

    def sample(self, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The copies b and c that n genomes can have, and their chances in modes."""
        kept = slice(self.count(n))
        derived, c = self.degree[kept], self._order[kept]
        chances = _binomial(derived, n, self._t) @ self._to_radial[:, kept]
        if self.num_derived == 2:
            shares = _binomial(c, derived[:, None], (1 - self._u) / 2)
            chances *= (shares @ self._to_angular)[:, self._order[kept]]
        return derived - c, c, chances


#: The steps of a fit ask for the same few again and again.
cached_modes = functools.lru_cache(maxsize=8)(Modes)


def _radial(degree: int, order: int, t: np.ndarray) -> np.ndarray:
    if order == 0 and degree > 0:
        order = 1  # t and d behave alike
    if degree == order:
        return t**order
    jacobi = special.eval_jacobi(degree - order - 1, 1, 2 * order - 1, 2 * t - 1)
    return t**order * (1 - t) * jacobi


def _angular(order: int, u: np.ndarray) -> np.ndarray:
    if order < 2:
        return u**order
    return (1 - u**2) * special.eval_jacobi(order - 2, 1, 1, u)


def _slope(values: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The derivatives of polynomials, from and at their values at Chebyshev nodes."""
    series = np.linalg.solve(chebyshev.chebvander(nodes, len(nodes) - 1), values.T)
    return chebyshev.chebvander(nodes, len(nodes) - 2).dot(chebyshev.chebder(series)).T


def _binomial(hits: np.ndarray, n: int | np.ndarray, p: np.ndarray) -> np.ndarray:
    hits = hits[:, None]
    return special.binom(n, hits) * p**hits * (1 - p) ** (n - hits)
