"""The incremental kernel that sums over pairs of branches.

A branch is *open* over a stretch of sequence in which nothing at or below it changes.
Its pairs are added when it closes, so a tree costs only what its changed paths do.

Most branches are *light*: they are above few samples, and fall into few classes by
key. A closing branch meets them class by class. Those below it are in its histogram,
and the others are a running total less that histogram. Each total is kept twice, as
a length and as an exact count, so that rounding dust is never taken for a pair. The
few *heavy* branches meet each other one by one. They are put in preorder once for
each tree, so that those below a branch lie together.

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


class Duties(NamedTuple):
    """The work of one call. No cell is under both, so two threads can share an array."""

    heavy_pairs: bool  # pairs of two heavy branches
    the_rest: bool


class Heavy(NamedTuple):
    """The open heavy branches. Each has a place in their preorder."""

    nodes: np.ndarray  # in order of opening, so descendants come first
    clade_size: np.ndarray  # by slot: the heavy branches at or below this one
    place: np.ndarray  # by slot
    next_child_place: np.ndarray  # by slot
    key: np.ndarray  # by place
    length: np.ndarray  # by place
    since: np.ndarray  # by place


class Branches(NamedTuple):
    """The open branches. Each has a slot, and a node's is ``slot[node]``."""

    slot: np.ndarray
    free_slots: np.ndarray
    length: np.ndarray
    light_class: np.ndarray  # or the number of classes, for a heavy branch
    first_tree: np.ndarray
    below: np.ndarray  # [slot, LENGTH or COUNT, class]
    integral_at_opening: np.ndarray  # likewise
    present: np.ndarray  # [LENGTH or COUNT, class], in the current trees
    integral: np.ndarray  # of `present`: lengths over sequence, counts over trees
    tallies: np.ndarray  # [NUM_FREE, NUM_HEAVY or TREE]
    heavy: Heavy
    row: np.ndarray  # room for the values of one row of cells


NUM_FREE, NUM_HEAVY, TREE = range(3)


class Sink(NamedTuple):
    """Where logged cells end up: in ``dense``, or in ``sparse`` if that is empty."""

    dense: np.ndarray
    sparse: dict[int, float]
    recent_cells: np.ndarray  # a small table in front of `sparse`
    recent_totals: np.ndarray


class Log(NamedTuple):
    """Cells on their way to the sink. Rows for a dense sink go straight there."""

    cells: np.ndarray
    values: np.ndarray
    dense: np.ndarray
    offset: np.ndarray  # one number: the first cell of the current window
    weight: float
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
        present=np.zeros((2, width)),
        integral=np.zeros((2, width)),
        tallies=np.array([slots, 0, 0]),
        heavy=Heavy(
            nodes=np.zeros(slots, np.int32),
            clade_size=np.zeros(slots, np.int64),
            place=np.zeros(slots, np.int64),
            next_child_place=np.zeros(slots, np.int64),
            key=np.zeros(slots, np.int64),
            length=np.zeros(slots),
            since=np.zeros(slots),
        ),
        row=np.zeros(max(slots, width)),
    )


@kernel
def sum_pairs(
    edges: Edges,
    forest: Forest,
    branches: Branches,
    classes: Classes,
    duties: Duties,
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
    :param duties: The cells to add to.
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
    sink = Sink(
        dense, sparse, np.zeros(_RECENT_CELLS, np.int64), np.zeros(_RECENT_CELLS)
    )
    window_size = _cell(classes, SINGLE, 0, classes.num_keys)
    offset = np.array([first_window * window_size])
    log = Log(cells, values, dense, offset, weight, quantum, np.array([phase * quantum]))
    position = breaks[0]
    window = 0
    used = as_int(0)  # a literal would compile every callee twice
    num_subtrees = 0
    uncoalesced = False
    while len(sparse) <= MAX_SPARSE_CELLS:
        num_changing = list_changing(edges, forest, position)
        ends_window = position == breaks[window + 1]
        if ends_window:
            num_changing = list_remaining(forest, num_changing, classes.n)
        changing = forest.listed[:num_changing]
        if duties.heavy_pairs:
            _order_heavy(forest, branches)
        for node in changing:  # ancestors first, so that none is left open
            if branches.slot[node] != NULL:
                used = _close(
                    forest, branches, classes, duties, node, position, log, used
                )
            first = forest.first_child[node]
            if first != NULL and forest.parent[node] == NULL:
                num_subtrees -= 1
            if first != NULL and duties.the_rest:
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
                    tied_cells, shares = _polytomy(classes, keys, span)
                    _deposit(sink, tied_cells, shares, offset[0], weight)
            if used > _LOG_SIZE:
                _deposit(sink, cells[:used], values[:used], offset[0], weight)
                used = 0
        if ends_window:
            _deposit(sink, cells[:used], values[:used], offset[0], weight)
            used = 0
            window += 1
            offset[0] += window_size
            if window == len(breaks) - 1:
                break
            # No branch is open, and a short window must not inherit rounding errors.
            branches.integral.fill(0)
        _drop_closed_heavy(branches)
        end = advance(edges, forest, position, breaks[window + 1], num_changing)
        for node in changing:
            if forest.parent[node] == NULL:
                if forest.first_child[node] != NULL:
                    num_subtrees += 1
            elif forest.size[node] < classes.n:
                _open(edges, forest, branches, classes, node)
                if duties.the_rest:
                    _fill_histogram(forest, branches, node)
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
    """Give a slot to the branch above a node, whose children are already open."""
    tallies = branches.tallies
    heavy = branches.heavy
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
        heavy.clade_size[slot] = 1
        heavy.nodes[tallies[NUM_HEAVY]] = node
        tallies[NUM_HEAVY] += 1
        child = forest.first_child[node]
        while child != NULL:
            if forest.size[child] > classes.max_size:
                heavy.clade_size[slot] += heavy.clade_size[branches.slot[child]]
            child = forest.next_sibling[child]
    branches.light_class[slot] = own


@kernel(allocates=False)
def _fill_histogram(forest: Forest, branches: Branches, node: int) -> None:
    """Start a newly opened branch's record of the light classes.

    Its histogram is below(u) = the sum over children v of below(v), plus l(v) and a
    count of 1 in the class of each light v.
    """
    below = branches.below
    num_classes = below.shape[2]
    slot = branches.slot[node]
    own = branches.light_class[slot]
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
def _order_heavy(forest: Forest, branches: Branches) -> None:
    """Give each heavy branch a place, followed by those of the branches below it."""
    heavy = branches.heavy
    next_top_place = 0
    for index in range(branches.tallies[NUM_HEAVY] - 1, -1, -1):
        node = heavy.nodes[index]
        slot = branches.slot[node]
        parent_slot = branches.slot[forest.parent[node]]
        if parent_slot == NULL:
            place = next_top_place
            next_top_place += heavy.clade_size[slot]
        else:
            place = heavy.next_child_place[parent_slot]
            heavy.next_child_place[parent_slot] += heavy.clade_size[slot]
        heavy.place[slot] = place
        heavy.next_child_place[slot] = place + 1
        heavy.key[place] = forest.key[node]
        heavy.length[place] = branches.length[slot]
        heavy.since[place] = forest.since[node]


@kernel(allocates=False)
def _drop_closed_heavy(branches: Branches) -> None:
    nodes = branches.heavy.nodes
    num_open = 0
    for index in range(branches.tallies[NUM_HEAVY]):
        nodes[num_open] = nodes[index]
        num_open += branches.slot[nodes[index]] != NULL
    branches.tallies[NUM_HEAVY] = num_open


@kernel(allocates=False)
def _close(
    forest: Forest,
    branches: Branches,
    classes: Classes,
    duties: Duties,
    node: int,
    position: float,
    log: Log,
    used: int,
) -> int:
    """Log a branch's pairs and free its slot. Returns the new length of the log."""
    slot = branches.slot[node]
    key = forest.key[node]
    length = branches.length[slot]
    own = branches.light_class[slot]
    span = position - forest.since[node]
    if duties.the_rest:
        log.cells[used] = _cell(classes, SINGLE, 0, key)
        log.values[used] = span * length
        used = _meet_light(branches, classes, slot, key, span, log, used + 1)
    if own < len(classes.keys):
        branches.present[COUNT, own] -= 1
        branches.present[LENGTH, own] -= length
        if branches.present[COUNT, own] == 0:
            branches.present[LENGTH, own] = 0
    elif duties.heavy_pairs:
        used = _meet_heavy(branches, classes, slot, position, log, used)
    branches.free_slots[branches.tallies[NUM_FREE]] = slot
    branches.slot[node] = NULL
    branches.tallies[NUM_FREE] += 1
    return used


@kernel(allocates=False)
def _meet_light(
    branches: Branches,
    classes: Classes,
    slot: int,
    key: int,
    span: float,
    log: Log,
    used: int,
) -> int:
    """Log a branch's pairs with the light classes, up to its own.

    A branch of length l was open over a span s. With B the length of a light class
    below it, and I the integral of that class's whole length over the span, the nested
    pairs weigh s l B and the others l (I - s B).
    """
    length = branches.length[slot]
    own = branches.light_class[slot]
    is_light = own < len(classes.keys)
    keys = classes.keys[: own + 1]
    below = branches.below[slot]
    if is_light:  # it is in the total of its class, but is not outside itself
        below[LENGTH, own] = length
        below[COUNT, own] = 1
    values = branches.row
    for c in range(len(keys)):
        values[c] = span * length * below[LENGTH, c]
    if is_light:
        values[own] /= 2
    used = _log_row(log, used, _cell(classes, NESTED, key, 0), keys, values)

    num_trees = branches.tallies[TREE] - branches.first_tree[slot]
    integral = branches.integral
    at_opening = branches.integral_at_opening[slot]
    for c in range(len(keys)):
        count = integral[COUNT, c] - at_opening[COUNT, c] - num_trees * below[COUNT, c]
        outside = integral[LENGTH, c] - at_opening[LENGTH, c] - span * below[LENGTH, c]
        values[c] = length * max(outside, 0.0) * (count > 0)
    if is_light:  # the other branch of such a pair will meet this one too
        values[own] /= 2
    return _log_row(log, used, _cell(classes, NONNESTED, key, 0), keys, values)


@kernel(allocates=False)
def _meet_heavy(
    branches: Branches, classes: Classes, slot: int, position: float, log: Log, used: int
) -> int:
    """Log a heavy branch's pairs with itself and the heavy branches still open.

    Branches of lengths l and l' weigh l l' times the span that they share.
    """
    heavy = branches.heavy
    keys = heavy.key[: branches.tallies[NUM_HEAVY]]
    place = heavy.place[slot]
    end = place + heavy.clade_size[slot]
    length = heavy.length[place]
    since = heavy.since[place]
    values = branches.row
    for other in range(len(keys)):
        overlap = position - max(since, heavy.since[other])
        values[other] = overlap * length * heavy.length[other]
    values[place] /= 2
    nested = _cell(classes, NESTED, keys[place], 0)
    nonnested = _cell(classes, NONNESTED, keys[place], 0)
    used = _log_row(log, used, nonnested, keys[:place], values)
    used = _log_row(log, used, nested, keys[place:end], values[place:])
    used = _log_row(log, used, nonnested, keys[end:], values[end:])
    # Later branches add zero to column 0, which is faster than testing for this one.
    heavy.length[place] = 0
    keys[place] = 0
    return used


@kernel(allocates=False)
def _log_row(log: Log, used: int, row: int, keys: np.ndarray, values: np.ndarray) -> int:
    """Add a value at row + key for each key, in whole quanta if pairs are sampled."""
    if len(log.dense):
        dense = log.dense[log.offset[0] + row :]
        for index in range(len(keys)):
            # An unsigned index spares the test for a negative one.
            dense[np.uint64(keys[index])] += log.weight * values[index]
        return used
    carried = log.carried[0]
    for index in range(len(keys)):
        value = values[index]
        if log.quantum > 0:  # systematic sampling, which has no bias
            carried += value
            if carried < log.quantum:
                continue
            value = log.quantum * math.floor(carried / log.quantum)
            carried -= value
        if value > 0:
            log.cells[used] = row + keys[index]
            log.values[used] = value
            used += 1
    log.carried[0] = carried
    return used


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
def _deposit(
    sink: Sink, cells: np.ndarray, values: np.ndarray, offset: int, weight: float
) -> None:
    """Add weight times each value at offset + cell."""
    dense, sparse, recent, totals = sink
    if len(dense):
        for index in range(len(cells)):
            dense[offset + cells[index]] += weight * values[index]
        return
    for index in range(len(cells)):
        cell = offset + cells[index]
        # Most cells recur soon, so a small table spares most look-ups in the large one.
        place = cell % _RECENT_CELLS
        if recent[place] != cell:
            _store(sparse, recent[place], totals[place])
            recent[place] = cell
            totals[place] = 0.0
        totals[place] += weight * values[index]


@kernel
def _store(sparse: dict[int, float], cell: int, value: float) -> None:
    if value > 0:
        sparse[cell] = sparse.get(cell, 0.0) + value
