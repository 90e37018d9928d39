"""Sites with any number of mutations, on random trees of a size history.

Trees are laid out so that the samples below a branch are an interval.
"""

from typing import NamedTuple

import numpy as np

from ..._support.jit import inner_kernel, kernel
from ..fit.free_history import History

_NUM_TREES = 1024
_NUM_STRATA = 16  # of tree length, within which a site's chance of k mutations is even
#: The numbers of mutations that are drawn. Any other is taken as the nearest.
NUMBERS = np.array([1, 2, 3, 4, 5, 6, 8, 11, 16, 24])
_DRAWS = np.array([40, 60, 60, 30, 10, 5, 2, 1, 1, 1])  # on each tree


class RandomSites(NamedTuple):
    """Chances by stratum and number of mutations. The ancestral allele is carried."""

    tree_lengths: np.ndarray  # by stratum, with a mean of 1
    diallelic: np.ndarray  # [..., derived count's class, ancestral count's class]
    triallelic: np.ndarray  # [..., class of b, class of c]
    #: [..., alleles - 2], for sites whose every allele has ``min_count`` copies.
    by_alleles: np.ndarray


def random_sites(
    history: History,
    class_of: np.ndarray,
    root: np.ndarray,
    changes: np.ndarray,
    min_count: int,
) -> RandomSites:
    """``class_of`` has an entry for each count from 0 to n. The seed is fixed."""
    n = len(class_of) - 1
    rng = np.random.default_rng(n)
    lineages = np.arange(n, 1, -1)
    waits = rng.exponential(size=(_NUM_TREES, n - 1)) / (lineages * (lineages - 1) / 2)
    clock = np.append(history.starts, history.starts[-1] + waits.sum(axis=1).max())
    generations = np.append(0, np.cumsum(history.sizes * np.diff(clock)))
    times = np.interp(np.cumsum(waits, axis=1), clock, generations)
    lengths = times.sum(axis=1) + times[:, -1]
    by_stratum = np.argsort(lengths).reshape(_NUM_STRATA, -1)
    num_classes = class_of[-1] + 1
    shape = (_NUM_STRATA, len(NUMBERS))
    found = RandomSites(
        lengths[by_stratum].mean(axis=1) / lengths.mean(),
        np.zeros((*shape, num_classes, num_classes)),
        np.zeros((*shape, num_classes, num_classes)),
        np.zeros((*shape, 3)),
    )
    # Each mutation changes the base. Row 4 is the root's distribution.
    steps = np.vstack([changes / changes.sum(axis=1, keepdims=True), root / root.sum()])
    steps = np.cumsum(steps, axis=1)
    numbers = np.repeat(np.arange(len(NUMBERS)), _DRAWS)
    num_draws = 2 * int(NUMBERS @ _DRAWS) + len(numbers)
    branches = np.empty((3, 2 * n - 2))
    scratch = np.empty((3, max(n, NUMBERS[-1])), np.int64)
    for stratum, trees in enumerate(by_stratum):
        copies = np.zeros((len(trees), len(numbers), 4), np.int64)
        for tree, of_tree in zip(trees, copies, strict=True):
            _lay_out(times[tree], rng.permutation(n - 1), branches, scratch, np.zeros(n))
            _mutate(
                branches,
                NUMBERS[numbers],
                steps,
                rng.random(num_draws),
                scratch,
                of_tree,
            )
        _tally(found, stratum, copies, numbers, class_of, min_count)
    return found


def _tally(
    found: RandomSites,
    stratum: int,
    copies: np.ndarray,
    numbers: np.ndarray,
    class_of: np.ndarray,
    min_count: int,
) -> None:
    number = np.tile(numbers, len(copies))
    weight = 1 / (len(copies) * _DRAWS[number])
    copies = copies.reshape(-1, 4)
    a = copies[:, 0]
    d, c, b = np.sort(copies[:, 1:], axis=1).T
    num_derived = np.sign(b) + np.sign(c) + np.sign(d)
    for table, derived, second in ((found.diallelic, 1, a), (found.triallelic, 2, c)):
        rows = (a > 0) & (num_derived == derived)
        cells = number[rows], class_of[b[rows]], class_of[second[rows]]
        np.add.at(table[stratum], cells, weight[rows])
    rarest = np.where(d > 0, d, np.where(c > 0, c, b))
    rows = np.minimum(a, rarest) >= min_count
    np.add.at(
        found.by_alleles[stratum], (number[rows], num_derived[rows] - 1), weight[rows]
    )


@kernel(allocates=False)
def _lay_out(
    times: np.ndarray,
    gaps: np.ndarray,
    branches: np.ndarray,
    scratch: np.ndarray,
    since: np.ndarray,
) -> None:
    """Close the gaps between samples in a random order, which gives Kingman's shapes.

    The rows of ``branches`` are each one's first sample, its last, and the running total
    of lengths.
    """
    other_end = scratch[0]
    for sample in range(len(since)):
        other_end[sample] = sample
    total = 0.0
    for event, gap in enumerate(gaps):
        first, last = other_end[gap], other_end[gap + 1]
        for side in range(2):
            start = gap + 1 if side else first
            total += times[event] - since[start]
            branches[0, 2 * event + side] = start
            branches[1, 2 * event + side] = last if side else gap
            branches[2, 2 * event + side] = total
        other_end[first] = last
        other_end[last] = first
        since[first] = times[event]


@kernel(allocates=False)
def _mutate(
    branches: np.ndarray,
    numbers: np.ndarray,
    steps: np.ndarray,
    uniforms: np.ndarray,
    scratch: np.ndarray,
    copies: np.ndarray,
) -> None:
    """Fill ``copies[site, (base - ancestral base) % 4]``, oldest mutation first."""
    chosen, states = scratch[1], scratch[2]
    used = 0
    for site, number in enumerate(numbers):
        for mutation in range(number):
            branch = _first_above(branches[2], uniforms[used] * branches[2, -1])
            used += 1
            place = mutation
            while place > 0 and chosen[place - 1] < branch:  # a later branch is higher
                chosen[place] = chosen[place - 1]
                place -= 1
            chosen[place] = branch
        root = _first_above(steps[4], uniforms[used])
        used += 1
        copies[site, 0] = branches.shape[1] // 2 + 1
        for mutation in range(number):
            first, last = branches[0, chosen[mutation]], branches[1, chosen[mutation]]
            old = root
            for older in range(mutation):
                if branches[0, chosen[older]] <= first <= branches[1, chosen[older]]:
                    old = states[older]
            new = states[mutation] = _first_above(steps[old], uniforms[used])
            used += 1
            copies[site, (old - root) % 4] -= int(last - first) + 1
            copies[site, (new - root) % 4] += int(last - first) + 1


@inner_kernel
def _first_above(totals: np.ndarray, value: float) -> int:
    low, high = 0, len(totals) - 1
    while low < high:
        middle = (low + high) // 2
        if totals[middle] > value:
            high = middle
        else:
            low = middle + 1
    return low
