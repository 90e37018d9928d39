"""Slow routines written from the definitions, to hold the fast ones against."""

import collections
import itertools
from math import comb

import mpmath
import numpy as np

NAMES = ("single", "nested", "nonnested", "siblings", "same_branch", "basal")


def choose(n, k):
    return comb(n, k) if 0 <= k <= n else 0


def triallelic_cells(n):
    return [(i, j) for i in range(1, n - 1) for j in range(1, n - i)]


def lemma_1(second, n_a, n_b, n):
    """The sums with C and with F in the paper's Lemma 1."""
    nested = nonnested = 0.0
    for k in range(3, n_a + n_b + 2):
        for j in range(2, k + 1):
            for m in range(1, k - 1):  # the paper's l
                shared = choose(n_a - 1, m - 1) * choose(n_b - 1, k - m - 2)
                shared *= j * (j - 1) * second[j, k] / comb(n - 1, k - 1)
                if j < k and m >= j - 1:
                    nested += shared * choose(k - j, k - 1 - m) / comb(k - 1, k - m)
                if m >= j - 2:
                    term = choose(k - j, k - 2 - m) / comb(k - 1, m + 1)
                    nonnested += shared * term / (1 + (j == k))
    return nested, nonnested


def lemma_1_totals(second, n):
    """The sums with D and with G."""
    nested = nonnested = 0.0
    for k in range(3, n + 1):
        for j in range(2, k + 1):
            if j < k:
                d = k * choose(k - 2, j - 1) - (j - 1) * choose(k - 1, j)
                nested += j * d / comb(k - 1, j - 1) * second[j, k]
            g = (k * (j - 1) - 2 * (j == 2) / (k - 1)) / (1 + (j == k))
            nonnested += g * second[j, k]
    return nested, nonnested


def theorem_1(second, p, a, b, c):
    n = len(second) - 1
    others = [x for x in range(len(p)) if x != a]
    pairs = list(itertools.permutations(others, 2))
    d, g = lemma_1_totals(second, n)
    total = sum(p[a, x] * p[x, y] * d + p[a, x] * p[a, y] * g for x, y in pairs)
    result = np.zeros((n + 1, n + 1))
    for i, j in triallelic_cells(n):
        c_b, f_b = lemma_1(second, n - i - j, i, n)
        c_c, f_c = lemma_1(second, n - i - j, j, n)
        result[i, j] = p[a, b] * p[b, c] * c_b + p[a, c] * p[c, b] * c_c
        result[i, j] += p[a, b] * p[a, c] * (f_b + f_c)
    return result / total


def equation_3(n, p, a, b, c):
    def harmonic(m, power=1):
        return sum(1 / j**power for j in range(1, m + 1))

    def d(n_a, n_b, n_c):
        tail = 2 * n * (harmonic(n) - harmonic(n_c - 1)) / (n_a + n_b + 1)
        return (1 + n / n_c - tail) / ((n_a + n_b) * (n_a + n_b - 1))

    pairs = list(itertools.permutations([x for x in range(len(p)) if x != a], 2))
    nested = harmonic(n) + 1 / n - 2
    nonnested = harmonic(n - 1) ** 2 / 2 - harmonic(n - 1, 2) / 2 - nested
    total = sum(p[a, x] * (p[x, y] * nested + p[a, y] * nonnested) for x, y in pairs)
    result = np.zeros((n + 1, n + 1))
    for i, j in triallelic_cells(n):
        bc, cb = d(n - i - j, i, j), d(n - i - j, j, i)
        result[i, j] = p[a, b] * p[b, c] * bc + p[a, c] * p[c, b] * cb
        result[i, j] += p[a, b] * p[a, c] * (1 / (i * j) - bc - cb)
    return result / total


def two_epoch_moments(n, recent, ancient, duration, pairs):
    """E[T_k] and E[T_j T_k] for ``pairs`` (j, k), by alternating sums of many digits.

    ``recent`` and ``ancient`` are numbers of genomes.
    """
    with mpmath.workdps(60 + n):
        recent, ancient = mpmath.mpf(recent), mpmath.mpf(ancient)
        change = duration / recent
        rate = [mpmath.mpf(comb(k, 2)) for k in range(n + 1)]

        def modes(start, end):
            """The chance of going from start to end lineages, as exponentials."""
            levels, value = (
                range(end, start + 1),
                mpmath.fprod(rate[end + 1 : start + 1]),
            )
            return {
                i: value / mpmath.fprod(rate[m] - rate[i] for m in levels if m != i)
                for i in levels
            }

        def weighted(r):
            return (recent + (ancient - recent) * mpmath.exp(-r * change)) / r

        def doubly_weighted(r, s):
            """Integrate both weights against exp(-r u - s (v - u)), over u < v."""
            ends = mpmath.exp(-r * change), mpmath.exp(-s * change)
            crossing = change * ends[0] if r == s else (ends[1] - ends[0]) / (r - s)
            inner = recent * (1 - ends[0]) / r + (ancient - recent) * crossing
            return (recent * inner + ancient**2 * ends[0] / r) / s

        first, second = {}, {}
        for j, k in pairs:
            down, onward = modes(n, k), modes(k, j)
            first[k] = float(sum(x * weighted(rate[i]) for i, x in down.items()))
            second[j, k] = (1 + (j == k)) * float(
                sum(
                    x * y * doubly_weighted(rate[i], rate[m])
                    for i, x in down.items()
                    for m, y in onward.items()
                )
            )
        return first, second


def branch_sums(ts, sample_sets=None):
    """A double loop over the branches of every tree."""
    sets = [set(nodes) for nodes in sample_sets or [ts.samples()]]
    everyone = frozenset().union(*sets)
    shape = tuple(len(nodes) + 1 for nodes in sets)
    sums = {name: np.zeros(shape * (2 if name in NAMES[1:4] else 1)) for name in NAMES}

    def index(clade):
        return tuple(len(clade & nodes) for nodes in sets)

    def add_pair(name, b, c, value):
        sums[name][index(b) + index(c)] += value / 2
        sums[name][index(c) + index(b)] += value / 2

    for tree in ts.trees():
        weight = tree.span / ts.sequence_length
        clades = {u: everyone & frozenset(tree.samples(u)) for u in tree.nodes()}
        above = collections.Counter()
        for u, clade in clades.items():
            if clade and clade != everyone:
                above[clade] += tree.branch_length(u)
            below = [clades[v] for v in tree.children(u) if clades[v]]
            for b, c in itertools.combinations(below, 2):
                if b | c != everyone:
                    add_pair("siblings", b, c, weight / comb(len(below), 2))
        for b, length in above.items():
            sums["single"][index(b)] += weight * length
            sums["same_branch"][index(b)] += weight * length**2 / 2
            for c, other in above.items():
                value = weight * length * other
                if c < b:
                    sums["nested"][index(b - c) + index(c)] += value
                elif not b & c and b | c == everyone:
                    sums["basal"][index(b)] += value / 2
                elif not b & c:
                    add_pair("nonnested", b, c, value / 2)
    return sums


def site_spectrum(ts, sample_sets=None):
    sets = sample_sets or [ts.samples()]
    set_of = np.repeat(np.arange(len(sets)), [len(nodes) for nodes in sets])
    result = np.zeros(tuple(len(nodes) + 1 for nodes in sets) * 2)
    for variant in ts.variants(samples=np.concatenate(sets), isolated_as_missing=False):
        carried = np.unique(variant.genotypes)
        if len(carried) == 3 and carried[0] == 0:
            b, c = (
                tuple(np.bincount(set_of[variant.genotypes == x], minlength=len(sets)))
                for x in carried[1:]
            )
            result[b + c] += 0.5
            result[c + b] += 0.5
    return result


def fold(spectrum):
    sizes = np.array(spectrum.shape[: spectrum.ndim // 2]) - 1
    result = np.zeros_like(spectrum)
    for cell in zip(*np.nonzero(spectrum), strict=True):
        b, c = np.split(np.array(cell), 2)
        orders = [
            (*x, *y)
            for x, y, z in itertools.permutations([sizes - b - c, b, c])
            if z.sum() >= max(x.sum(), y.sum())
        ]
        for order in orders:
            result[order] += spectrum[cell] / len(orders)
    return result


def dense(array):
    return array if isinstance(array, np.ndarray) else array.toarray()
