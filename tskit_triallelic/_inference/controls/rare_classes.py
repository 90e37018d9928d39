"""Classes of two rare counts, within which a witness compares sites with controls."""

import numpy as np

from ..._core.count_classes import NARROW
from ..evidence import thresholds

MAX_COUNT = 200
MIN_SITES = 20
NUM_RARER = 4  # 1, 2, 3, and more
NUM_TOTALS = int(NARROW.of(MAX_COUNT)) + 1
NUM_CLASSES = NUM_TOTALS * NUM_RARER
_CAPPING_ROUNDS = 20


def rare_class(rarer: np.ndarray, total: np.ndarray) -> np.ndarray:
    return NARROW.of(total) * NUM_RARER + np.clip(rarer, 1, NUM_RARER) - 1


def enrichment(sites: np.ndarray, max_count: int) -> np.ndarray:
    """Each class's share of simultaneous sites, over its share of these sites.

    By Theorem 2, a cell with k copies has the weight 1 / ((k - 1) k (k + 1)).
    """
    b, c = np.indices((max_count, max_count)).reshape(2, -1) + 1
    is_rare = b + c <= max_count
    rarer, k = np.minimum(b, c)[is_rare], (b + c)[is_rare]
    shares = np.bincount(rare_class(rarer, k), 1 / ((k - 1) * k * (k + 1)), NUM_CLASSES)
    most = thresholds.MOST_ENRICHED * sites / sites.sum()
    for _ in range(_CAPPING_ROUNDS):  # capping one class raises the others
        shares = np.minimum(shares / shares.sum(), most)
    return shares / shares.sum() * sites.sum() / sites.clip(1)
