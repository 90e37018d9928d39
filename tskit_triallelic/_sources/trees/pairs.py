"""The incremental kernel that sums over pairs of branches.

A branch is *open* over a stretch of sequence in which nothing at or below it changes.
Its pairs are added when it closes, so a tree costs only what its changed paths do.

Most branches are *light*: they are above few samples, and fall into few classes by
key. A closing branch meets them class by class. Those below it are in its histogram,
and the others are a running total less that histogram. Each total is kept twice, as
a length and as an exact count, so that rounding dust is never taken for a pair. The
few *heavy* branches meet each other one by one.

Cells are indexed by the keys of the two branches. ``totals.py`` rearranges them.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from ..._core.cells import MAX_SPARSE_CELLS, Grid
from ..._support.jit import as_int, kernel
from .forest import NULL, Edges, Forest, advance, children, list_changing, list_remaining

NUM_LAYERS = 4
NESTED, NONNESTED, SIBLINGS, SINGLE = range(NUM_LAYERS)
LENGTH, COUNT = range(2)
_LOG_SIZE = 4096  # cells logged between deposits: 64 KiB, which stays in the cache
_RECENT_CELLS = 16_381  # the last prime below 2**14, so that rows do not collide


class Classes(NamedTuple):
    """The light classes, ordered by size, so that descendants come first."""

    keys: np.ndarray
    ranks: np.ndarray  # size * num_keys + key
    max_size: int
    num_keys: int
    n: int


def light_classes(grid: Grid) -> Classes:
    """Balance the cost of the classes against that of about 2n / size heavy branches.

    :param grid: The sample sizes.
    :return: Every key of up to ``max_size`` samples, which is the least size at which
        the number of classes times that size reaches 2n.
    """
    one_more = np.eye(len(grid.shape), dtype=np.int64)
    counts = np.zeros((1, len(grid.shape)), np.int64)
    levels: list[np.ndarray] = []
    while not levels or sum(map(len, levels)) * len(levels) < 2 * grid.n:
        counts = (counts[:, None] + one_more).reshape(-1, len(grid.shape))
        keys = np.unique(grid.keys(counts[(counts <= grid.sample_sizes).all(axis=1)]))
        levels.append(keys)
        counts = grid.counts(keys)
    keys = np.concatenate(levels)
    ranks = grid.pooled(keys) * grid.num_keys + keys
    return Classes(keys, ranks, len(levels), grid.num_keys, grid.n)


class Branches(NamedTuple):
    """The open branches. Each has a slot, and a node's is ``slot[node]``."""

    slot: np.ndarray
    free_slots: np.ndarray
    length: np.ndarray
    light_class: np.ndarray  # or the number of classes, for a heavy branch
    first_tree: np.ndarray
    below: np.ndarray  # [slot, LENGTH or COUNT, class]
    integral_at_opening: np.ndarray  # likewise
    heavy_place: np.ndarray
    is_below: np.ndarray
    heavy_nodes: np.ndarray
    stack: np.ndarray
    present: np.ndarray  # [LENGTH or COUNT, class], in the current trees
    integral: np.ndarray  # of `present`: lengths over sequence, counts over trees
    tallies: np.ndarray  # [NUM_FREE, NUM_HEAVY or TREE]


NUM_FREE, NUM_HEAVY, TREE = range(3)


class Sink(NamedTuple):
    """Where logged cells end up: in ``dense``, or in ``sparse`` if that is empty."""

    dense: np.ndarray
    sparse: dict[int, float]
    recent_cells: np.ndarray  # a small table in front of `sparse`
    recent_totals: np.ndarray
    weight: float
    first_unsampled: int  # cells below this one are sampled
    quantum: float
    carried: np.ndarray  # one number: the weight passed since the last sampled pair


def no_branches(classes: Classes, num_nodes: int) -> Branches:
    """The state before the first tree.

    :param classes: The light classes.
    :param num_nodes: The nodes in all the trees to be visited.
    :return: Free slots for the 2n branches that a simplified tree can have at most.
    """
    slots = 2 * classes.n
    width = len(classes.keys)
    return Branches(
        slot=np.full(num_nodes, NULL, np.int32),
        free_slots=np.arange(slots)[::-1].copy(),
        length=np.zeros(slots),
        light_class=np.zeros(slots, np.int64),
        first_tree=np.zeros(slots, np.int64),
        below=np.zeros((slots, 2, width)),
        integral_at_opening=np.zeros((slots, 2, width)),
        heavy_place=np.zeros(slots, np.int64),
        is_below=np.zeros(slots, bool),
        heavy_nodes=np.zeros(slots, np.int32),
        stack=np.zeros(slots, np.int32),
        present=np.zeros((2, width)),
        integral=np.zeros((2, width)),
        tallies=np.array([slots, 0, 0]),
    )


@kernel
def sum_pairs(
    edges: Edges,
    forest: Forest,
    branches: Branches,
    classes: Classes,
    breaks: np.ndarray,
    first_window: int,
    weight: float,
    dense: np.ndarray,
    quantum: float,
    phase: float,
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Add up ``weight`` times the integral of the branch sums over each window.

    Write l(u) for the length of the branch above u, and k(u) for its key. Branches
    above all n samples are left out. Per unit of its span, a tree adds::

        SINGLE[k(u)]           l(u)           for each branch u
        NESTED[k(u), k(u)]     l(u)**2 / 2    for each branch u
        NESTED[k(u), k(v)]     l(u) l(v)      for each v below u
        NONNESTED[k(u), k(v)]  l(u) l(v)      for each other pair
        SIBLINGS[k(u), k(v)]   1 / C(m, 2)    for each pair of a node's m children

    In the last two a pair counts once, in either order or split between them.

    :param edges: The trees of the interval.
    :param forest: From ``empty_forest``. It is used up.
    :param branches: From ``no_branches``. It is used up.
    :param classes: From ``light_classes``.
    :param breaks: The ends of the interval and of the windows in it, in sequence units.
    :param first_window: The number of the first window.
    :param weight: The factor on the integral.
    :param dense: The four arrays of each window end to end, which are added to. Or
        an empty array, to have the cells returned instead.
    :param quantum: If above zero, the pairs of branches returned are sampled in
        proportion to their weight, one for each quantum.
    :param phase: Where that sampling starts, uniform in [0, 1).
    :return: Flat cells, their values, and whether any tree had separate subtrees.
    """
    sparse = numba.typed.Dict.empty(numba.int64, numba.float64)
    # The most that one node logs: two cells for each light class, one for each heavy
    # branch, and a few of its own.
    room = 2 * len(classes.keys) + 2 * classes.n + 4
    cells = np.empty(_LOG_SIZE + room, np.int64)
    values = np.empty(_LOG_SIZE + room)
    first_unsampled = SIBLINGS * classes.num_keys**2 if quantum > 0 else 0
    sink = Sink(
        dense,
        sparse,
        np.zeros(_RECENT_CELLS, np.int64),
        np.zeros(_RECENT_CELLS),
        weight,
        first_unsampled,
        quantum,
        np.array([phase * quantum]),
    )
    position = breaks[0]
    window = 0
    window_size = _cell(classes, SINGLE, 0, classes.num_keys)
    offset = first_window * window_size
    used = as_int(0)  # a literal would compile every callee twice
    num_subtrees = 0
    uncoalesced = False
    while len(sparse) <= MAX_SPARSE_CELLS:
        num_changing = list_changing(edges, forest, position)
        ends_window = position == breaks[window + 1]
        if ends_window:
            num_changing = list_remaining(forest, num_changing, classes.n)
        changing = forest.listed[:num_changing]
        for node in changing:  # ancestors first, so that none is left open
            if branches.slot[node] != NULL:
                used = _close(
                    forest, branches, classes, node, position, cells, values, used
                )
            first = forest.first_child[node]
            if first != NULL:
                if forest.parent[node] == NULL:
                    num_subtrees -= 1
                span = position - forest.since[node]
                second = forest.next_sibling[first]
                if second != NULL and forest.next_sibling[second] == NULL:
                    cells[used] = _cell(
                        classes, SIBLINGS, forest.key[first], forest.key[second]
                    )
                    values[used] = span
                    used += 1
                elif second != NULL:
                    keys = forest.key[children(forest, node)]
                    _deposit(sink, offset, *_polytomy(classes, keys, span))
            if used > _LOG_SIZE:
                _deposit(sink, offset, cells[:used], values[:used])
                used = 0
        if ends_window:
            _deposit(sink, offset, cells[:used], values[:used])
            used = 0
            window += 1
            offset += window_size
            if window == len(breaks) - 1:
                break
            # No branch is open, and a short window must not inherit rounding errors.
            branches.integral.fill(0)
        end = advance(edges, forest, position, breaks[window + 1], num_changing)
        for node in changing:
            if forest.parent[node] == NULL:
                if forest.first_child[node] != NULL:
                    num_subtrees += 1
            elif forest.size[node] < classes.n:
                _open(edges, forest, branches, classes, node)
        uncoalesced |= num_subtrees > 1
        _integrate(branches, end - position)
        position = end
    for place in range(_RECENT_CELLS):
        _store(sparse, sink.recent_cells[place], sink.recent_totals[place])
    cells = np.empty(len(sparse), np.int64)
    values = np.empty(len(sparse))
    for index, (cell, value) in enumerate(sparse.items()):
        cells[index] = cell
        values[index] = value
    return cells, values, uncoalesced


@kernel(allocates=False)
def _cell(classes: Classes, layer: int, row: int, column: int) -> int:
    return (layer * classes.num_keys + row) * classes.num_keys + column


@kernel(allocates=False)
def _integrate(branches: Branches, span: float) -> None:
    """Pass one tree: each class gains span times its length, and its count."""
    for c in range(branches.present.shape[1]):
        branches.integral[LENGTH, c] += span * branches.present[LENGTH, c]
        branches.integral[COUNT, c] += branches.present[COUNT, c]
    branches.tallies[TREE] += 1


@kernel(allocates=False)
def _open(
    edges: Edges, forest: Forest, branches: Branches, classes: Classes, node: int
) -> None:
    """Give a slot to the branch above a node, whose children are already open.

    Its histogram is below(u) = the sum over children v of below(v), plus l(v) and a
    count of 1 in the class of each light v.
    """
    tallies = branches.tallies
    below = branches.below
    num_classes = len(classes.keys)
    tallies[NUM_FREE] -= 1
    slot = branches.free_slots[tallies[NUM_FREE]]
    branches.slot[node] = slot
    length = edges.time[forest.parent[node]] - edges.time[node]
    branches.length[slot] = length
    branches.first_tree[slot] = tallies[TREE]
    own = num_classes
    if forest.size[node] <= classes.max_size:
        rank = forest.size[node] * classes.num_keys + forest.key[node]
        own = 0
        while classes.ranks[own] < rank:
            own += 1
        branches.present[LENGTH, own] += length
        branches.present[COUNT, own] += 1
    else:
        branches.heavy_place[slot] = tallies[NUM_HEAVY]
        branches.heavy_nodes[tallies[NUM_HEAVY]] = node
        tallies[NUM_HEAVY] += 1
    branches.light_class[slot] = own
    for kind in range(2):
        for c in range(min(own + 1, num_classes)):
            below[slot, kind, c] = 0
            branches.integral_at_opening[slot, kind, c] = branches.integral[kind, c]
    child = forest.first_child[node]
    while child != NULL:
        child_slot = branches.slot[child]
        child_class = branches.light_class[child_slot]
        for kind in range(2):
            for c in range(child_class):
                below[slot, kind, c] += below[child_slot, kind, c]
        if child_class < num_classes:
            below[slot, LENGTH, child_class] += branches.length[child_slot]
            below[slot, COUNT, child_class] += 1
        child = forest.next_sibling[child]


@kernel(allocates=False)
def _close(
    forest: Forest,
    branches: Branches,
    classes: Classes,
    node: int,
    position: float,
    cells: np.ndarray,
    values: np.ndarray,
    used: int,
) -> int:
    """Log a branch's pairs with lighter branches, and with the heavy ones still open.

    A branch of length l was open over a span s. With B the length of a light class
    below it, and I the integral of that class's whole length over the span, the nested
    pairs weigh s l B and the others l (I - s B). A heavy branch of length l' adds
    l l' times the span that the two share. Returns the new length of the log.
    """
    tallies = branches.tallies
    slot = branches.slot[node]
    key = forest.key[node]
    length = branches.length[slot]
    own = branches.light_class[slot]
    span = position - forest.since[node]
    num_trees = tallies[TREE] - branches.first_tree[slot]
    nested_row = _cell(classes, NESTED, key, 0)
    nonnested_row = _cell(classes, NONNESTED, key, 0)
    cells[used] = _cell(classes, SINGLE, 0, key)
    values[used] = span * length
    cells[used + 1] = nested_row + key
    values[used + 1] = span * length**2 / 2
    used += 2

    integral = branches.integral
    at_opening = branches.integral_at_opening
    for c in range(min(own + 1, len(classes.keys))):
        inside = branches.below[slot, LENGTH, c]
        count = branches.below[slot, COUNT, c]
        share = 1.0
        if c == own:  # the other branch of such a pair will meet this one too
            inside = length
            count = 1.0
            share = 0.5
        elif count > 0:
            cells[used] = nested_row + classes.keys[c]
            values[used] = span * length * inside
            used += 1
        if integral[COUNT, c] - at_opening[slot, COUNT, c] > num_trees * count:
            outside = integral[LENGTH, c] - at_opening[slot, LENGTH, c] - span * inside
            cells[used] = nonnested_row + classes.keys[c]
            values[used] = share * length * max(outside, 0.0)
            used += 1

    if own < len(classes.keys):
        branches.present[COUNT, own] -= 1
        branches.present[LENGTH, own] -= length
        if branches.present[COUNT, own] == 0:
            branches.present[LENGTH, own] = 0
    else:
        tallies[NUM_HEAVY] -= 1
        last = branches.heavy_nodes[tallies[NUM_HEAVY]]
        place = branches.heavy_place[slot]
        branches.heavy_nodes[place] = last
        branches.heavy_place[branches.slot[last]] = place
        _mark_heavy_descendants(forest, branches, classes, node)
        for index in range(tallies[NUM_HEAVY]):
            other = branches.heavy_nodes[index]
            other_slot = branches.slot[other]
            row = nested_row if branches.is_below[other_slot] else nonnested_row
            branches.is_below[other_slot] = False
            overlap = min(span, position - forest.since[other])
            cells[used] = row + forest.key[other]
            values[used] = overlap * length * branches.length[other_slot]
            used += 1
    branches.free_slots[tallies[NUM_FREE]] = slot
    branches.slot[node] = NULL
    tallies[NUM_FREE] += 1
    return used


@kernel(allocates=False)
def _mark_heavy_descendants(
    forest: Forest, branches: Branches, classes: Classes, node: int
) -> None:
    """Set ``is_below`` for each heavy branch under a node."""
    branches.stack[0] = node
    depth = 1
    while depth:
        depth -= 1
        child = forest.first_child[branches.stack[depth]]
        while child != NULL:
            if forest.size[child] > classes.max_size:
                branches.is_below[branches.slot[child]] = True
                branches.stack[depth] = child
                depth += 1
            child = forest.next_sibling[child]


@kernel
def _polytomy(
    classes: Classes, keys: np.ndarray, span: float
) -> tuple[np.ndarray, np.ndarray]:
    """Share one node between its pairs of children, taking equal keys together.

    Each pair of the m children gets span / C(m, 2). Two keys that a and b children
    hold have a b pairs, and one key with itself has C(a, 2).
    """
    keys.sort()
    starts = [i for i in range(len(keys)) if i == 0 or keys[i] != keys[i - 1]]
    starts.append(len(keys))
    share = span / (len(keys) * (len(keys) - 1) / 2)
    cells = []
    values = []
    for i in range(len(starts) - 1):
        count = starts[i + 1] - starts[i]
        for j in range(i + 1):
            others = (count - 1) / 2 if i == j else starts[j + 1] - starts[j]
            cells.append(_cell(classes, SIBLINGS, keys[starts[i]], keys[starts[j]]))
            values.append(share * count * others)
    return np.array(cells), np.array(values)


@kernel
def _deposit(sink: Sink, offset: int, cells: np.ndarray, values: np.ndarray) -> None:
    """Add weight times each value at offset + cell, in whole quanta if it is sampled."""
    dense, sparse, recent, totals, weight, first_unsampled, quantum, carried = sink
    if len(dense):
        for index in range(len(cells)):
            if values[index] > 0:
                dense[offset + cells[index]] += weight * values[index]
        return
    for index in range(len(cells)):
        cell = cells[index]
        value = values[index]
        if cell < first_unsampled:  # systematic sampling, which has no bias
            carried[0] += value
            if carried[0] < quantum:
                continue
            value = quantum * math.floor(carried[0] / quantum)
            carried[0] -= value
        cell += offset
        # Most cells recur soon, so a small table spares most look-ups in the large one.
        place = cell % _RECENT_CELLS
        if recent[place] != cell:
            _store(sparse, recent[place], totals[place])
            recent[place] = cell
            totals[place] = 0.0
        totals[place] += weight * value


@kernel
def _store(sparse: dict[int, float], cell: int, value: float) -> None:
    if value > 0:
        sparse[cell] = sparse.get(cell, 0.0) + value
