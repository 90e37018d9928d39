"""Moving from tree to tree, with the samples below each node kept up to date."""

from typing import Any, NamedTuple

import numpy as np
import tskit

from ..._core.cells import Grid
from ..._core.tree_input import SampleSets
from ..._support.jit import kernel, read_only

NULL = -1


class Edges(NamedTuple):
    """Simplified trees: every branch has more samples than each branch below it."""

    parent: np.ndarray
    child: np.ndarray
    left: np.ndarray
    right: np.ndarray
    insertion_order: np.ndarray
    removal_order: np.ndarray
    time: np.ndarray  # of each node
    own_key: np.ndarray  # of each node as a sample, or 0

    @classmethod
    def of_arrays(cls, *arrays: np.ndarray) -> "Edges":
        return cls(*read_only(arrays))  # as tskit's are

    @classmethod
    def of_trees(cls, ts: Any, sets: SampleSets, start: float, stop: float) -> "Edges":
        trees = simplified(ts, np.concatenate(sets.nodes), start, stop)
        return cls.of_simplified(trees, sets.sizes)

    @classmethod
    def of_simplified(cls, ts: tskit.TreeSequence, sizes: tuple[int, ...]) -> "Edges":
        keys = np.repeat(Grid(sizes).strides, sizes)
        return cls.of_arrays(
            ts.edges_parent,
            ts.edges_child,
            ts.edges_left,
            ts.edges_right,
            ts.indexes_edge_insertion_order,
            ts.indexes_edge_removal_order,
            ts.nodes_time,
            np.pad(keys, (0, ts.num_nodes - len(keys))),
        )


def simplified(
    ts: Any, samples: np.ndarray, start: float = 0, stop: float = np.inf
) -> tskit.TreeSequence:
    """Merge unary chains and drop dead branches. No branch sum changes.

    Only the interval is copied, so that memory does not grow with the sequence.
    """
    edges = np.flatnonzero((ts.edges_left < stop) & (ts.edges_right > start))
    nodes, new_ids = np.unique(
        np.concatenate([ts.edges_parent[edges], ts.edges_child[edges], samples]),
        return_inverse=True,
    )
    parent, child, samples = np.split(
        new_ids.astype(np.int32), [len(edges), 2 * len(edges)]
    )
    tables = tskit.TableCollection(ts.sequence_length)
    tables.nodes.set_columns(flags=ts.nodes_flags[nodes], time=ts.nodes_time[nodes])
    left, right = ts.edges_left[edges].clip(start), ts.edges_right[edges].clip(max=stop)
    tables.edges.set_columns(left, right, parent, child)
    tables.simplify(samples, keep_input_roots=True, record_provenance=False)
    return tables.tree_sequence()


class Forest(NamedTuple):
    """The current trees. Every array but ``cursor`` has an entry for each node."""

    parent: np.ndarray
    first_child: np.ndarray
    next_sibling: np.ndarray
    previous_sibling: np.ndarray
    key: np.ndarray
    size: np.ndarray
    since: np.ndarray  # where the node's branch or anything below it last changed
    is_listed: np.ndarray
    listed: np.ndarray
    relisted: np.ndarray
    cursor: np.ndarray  # the next edges to insert and to remove


def empty_forest(edges: Edges) -> Forest:
    num_nodes = len(edges.time)
    parent, first_child, after, before = np.full((4, num_nodes), NULL, np.int32)
    lists = np.empty((2, num_nodes), np.int32)
    key, size = np.zeros((2, num_nodes), np.int64)
    cursor = np.zeros(2, np.int64)
    since, is_listed = np.zeros(num_nodes), np.zeros(num_nodes, bool)
    return Forest(
        parent,
        first_child,
        after,
        before,
        key,
        size,
        since,
        is_listed,
        lists[0],
        lists[1],
        cursor,
    )


@kernel(allocates=False)
def list_changing(edges: Any, forest: Any, position: float) -> int:
    """Put the nodes at or above an edge that changes here in ``listed``.

    Ancestors come first. Returns how many there are.
    """
    count, num_edges = 0, len(edges.parent)
    for index in range(forest.cursor[1], num_edges):
        edge = edges.removal_order[index]
        if edges.right[edge] > position:
            break
        count = _list_path(forest, forest.listed, edges.child[edge], count)
    for index in range(forest.cursor[0], num_edges):
        edge = edges.insertion_order[index]
        if edges.left[edge] > position:
            break
        count = _list_path(forest, forest.listed, edges.child[edge], count)
        count = _list_path(forest, forest.listed, edges.parent[edge], count)
    for index in range(count):
        forest.is_listed[forest.listed[index]] = False
    return count


@kernel(allocates=False)
def _list_path(forest: Any, nodes: np.ndarray, node: int, count: int) -> int:
    """Append a node and its unlisted ancestors, from the top down."""
    end, above = count, node
    while above != NULL and not forest.is_listed[above]:
        forest.is_listed[above] = True
        end, above = end + 1, forest.parent[above]
    for index in range(end - 1, count - 1, -1):
        nodes[index], node = node, forest.parent[node]
    return end


@kernel(allocates=False)
def advance(
    edges: Any, forest: Any, position: float, stop: float, num_changing: int
) -> float:
    """Apply the changes at ``position``, and return where the new trees end.

    ``listed`` is then in the new trees' order, with descendants first.
    """
    inserted, removed = forest.cursor[0], forest.cursor[1]
    end = stop
    while removed < len(edges.parent):
        edge = edges.removal_order[removed]
        if edges.right[edge] > position:
            end = min(end, edges.right[edge])
            break
        _detach(forest, edges.child[edge])
        removed += 1
    while inserted < len(edges.parent):
        edge = edges.insertion_order[inserted]
        if edges.left[edge] > position:
            end = min(end, edges.left[edge])
            break
        _attach(forest, edges.child[edge], edges.parent[edge])
        inserted += 1
    forest.cursor[0], forest.cursor[1] = inserted, removed
    count = 0
    for index in range(num_changing):
        count = _list_path(forest, forest.relisted, forest.listed[index], count)
    for index in range(count):
        node = forest.listed[index] = forest.relisted[count - 1 - index]
        forest.is_listed[node] = False
        key, child = edges.own_key[node], forest.first_child[node]
        size = int(key > 0)
        while child != NULL:
            key, size = key + forest.key[child], size + forest.size[child]
            child = forest.next_sibling[child]
        forest.key[node], forest.size[node], forest.since[node] = key, size, position
    return end


@kernel(allocates=False)
def _detach(forest: Any, child: int) -> None:
    before, after = forest.previous_sibling[child], forest.next_sibling[child]
    if before == NULL:
        forest.first_child[forest.parent[child]] = after
    else:
        forest.next_sibling[before] = after
    if after != NULL:
        forest.previous_sibling[after] = before
    forest.parent[child] = NULL


@kernel(allocates=False)
def _attach(forest: Any, child: int, parent: int) -> None:
    after = forest.first_child[parent]
    forest.previous_sibling[child], forest.next_sibling[child] = NULL, after
    if after != NULL:
        forest.previous_sibling[after] = child
    forest.first_child[parent], forest.parent[child] = child, parent


@kernel
def children(forest: Any, node: int) -> np.ndarray:
    found = []
    child = forest.first_child[node]
    while child != NULL:
        found.append(child)
        child = forest.next_sibling[child]
    return np.array(found)
