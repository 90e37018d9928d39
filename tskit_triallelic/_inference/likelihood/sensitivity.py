"""How far an error in the null moves the estimate of λ."""

import math

import numpy as np

from ..._core.count_classes import DOUBLING
from ..._core.data.sites import Sites, check_some_sites, select
from .linkage import Blocks
from .mixture import maximise, site_scores
from .tables import Tables

_NO_INFORMATION = 1e-12


class Sensitivity:
    """The best λ for the sites that the null can give, and what would move it.

    If the truth is the null times f(site), λ is too high by Cov(score, ln f) / I. I is
    the information of one site, and the covariance is over the observed sites.
    """

    def __init__(self, sites: Sites, tables: Tables, why_impossible: str) -> None:
        is_possible = ~np.isnan(tables.ratio)
        self.sites = sites = select(sites, is_possible, why_impossible)
        check_some_sites(sites)
        self.tables = tables = tables.of_sites(is_possible)
        self.fraction, self.log_likelihood_ratio = maximise(tables.ratio)
        scores = site_scores(tables.ratio, self.fraction)
        information = max(tables.information(self.fraction), _NO_INFORMATION)
        #: The standard error of λ from one site, and from all if they are unlinked.
        self.site_error = 1 / math.sqrt(information)
        self.error = self.site_error / math.sqrt(sites.num_sites)
        #: One step from the estimate, which may leave the range from 0 to 1.
        self.unbounded = self.fraction + float(scores.mean()) / information
        #: The classes of the two derived counts, or of the two smaller ones.
        self.classes = DOUBLING.of(sites.counts.sum(axis=1)[:, 1:])
        #: How far each site moves the estimate.
        self.pulls = (scores - scores.mean()) / (information * sites.num_sites)

    def inflation(self, blocks: Blocks | None) -> float:
        """The variance of λ between blocks, over that between sites."""
        if blocks is None or not self.pulls.any():
            return 1.0
        between = blocks.variance(np.bincount(blocks.of_sites, self.pulls))
        return max(1.0, between / float(self.pulls @ self.pulls))

    def shift(self, log_factors: np.ndarray) -> float:
        return float(self.pulls @ log_factors)

    def by_class(self, classes: np.ndarray, num_classes: int) -> np.ndarray:
        """The shift for each unit of ln f on the alleles of one class.

        :param classes: Those of each site's two new alleles.
        """
        classes = np.minimum(classes, num_classes - 1).ravel()
        return np.bincount(classes, np.repeat(self.pulls, 2), num_classes)
