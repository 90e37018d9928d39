"""Data sets drawn from exact spectra, with no neighbours. They take milliseconds."""

import functools

import msprime
import numpy as np

import tskit_triallelic as tri
from tskit_triallelic._core.data.dataset import FourAlleleSites
from tskit_triallelic._core.data.diallelic import counts_of_tally
from tskit_triallelic._core.data.diallelic_tally import DiallelicTally

from .. import simulate

MODEL = msprime.HKY(4)
SPACING = 10**6  # bases between triallelic sites, so that none look linked


@functools.cache
def sums_of(demography, n=40):
    return tri.expected_branch_sums(demography(), n // 2)


def sites(sums, num_sites, rng, share=0.0):
    return simulate.draw_named_sites(sums, num_sites, rng, share, MODEL)


def joined(*parts):
    return tri.Sites(
        np.concatenate([part.counts for part in parts]),
        np.concatenate([part.alleles for part in parts]),
    )


def dataset(triallelic, spectrum, rng, false_singletons=0):
    """``spectrum`` is the expected number of diallelic sites with each derived count."""
    n, num_sites = len(spectrum) - 1, len(triallelic)
    position = SPACING * rng.permutation(num_sites)
    placed = tri.Sites(triallelic.counts, triallelic.alleles, position=position)
    expected = spectrum[:, None, None] * MODEL.transition_matrix * (1 - np.eye(4))
    expected *= spectrum.sum() / expected.sum()
    expected[1] += false_singletons * (1 - np.eye(4)) / 12
    places = np.linspace(0, SPACING * num_sites, 100, endpoint=False)
    drawn = rng.poisson(expected / len(places), (len(places), *expected.shape))
    place, derived, first, second = cells = np.nonzero(drawn)
    tally = DiallelicTally()
    counts, bases = np.c_[n - derived, derived], np.c_[first, second]
    tally.add([""], 0 * place, places[place], counts, bases, drawn[cells])
    diallelic = counts_of_tally(tally, placed.sampling, {}, folded=False)
    no_four = FourAlleleSites(
        np.zeros((0, 1, 4), int), np.zeros((0, 4), str), np.zeros(0, str), np.zeros(0)
    )
    return tri.Dataset(placed, diallelic, no_four)
