"""The six-stage Radau IIA collocation rule, of order 11."""

import numpy as np
from numpy.polynomial import legendre

STAGES = 6


def _lagrange_basis(nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The matrix that takes a polynomial's values at ``nodes`` to ``points``."""
    columns = []
    for index, node in enumerate(nodes):
        others = np.delete(nodes, index)
        columns.append(np.prod((points[:, None] - others) / (node - others), axis=1))
    return np.transpose(columns)


def _rule() -> tuple[np.ndarray, np.ndarray]:
    """The nodes in (0, 1], and the integral of each basis polynomial up to each node.

    The nodes are the roots of P_s - P_(s-1), for Legendre's P, moved from [-1, 1].
    Gauss-Legendre quadrature gives the integrals exactly.
    """
    polynomial = legendre.Legendre.basis(STAGES) - legendre.Legendre.basis(STAGES - 1)
    nodes = np.append(np.sort(polynomial.roots().real)[:-1] + 1, 2) / 2
    points, weights = legendre.leggauss(STAGES)
    rows = [
        node / 2 * weights @ _lagrange_basis(nodes, node * (points + 1) / 2)
        for node in nodes
    ]
    return nodes, np.array(rows)


# INTEGRALS[s, r] weights stage r in the integral from 0 to NODES[s]; NODES ends at 1.
NODES, INTEGRALS = _rule()
# Points between the nodes, where a size function is checked against its interpolant.
PROBES = np.append(0, NODES - np.diff(NODES, prepend=0) / 2)
AT_PROBES = _lagrange_basis(NODES, PROBES)
