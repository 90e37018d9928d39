"""Allele counts at the sites of a tree sequence, without decoding genotypes."""

from typing import Any, NamedTuple

import numpy as np

from .._support.jit import kernel
from .mutation_models import BASES
from .tree_input import SampleSets

ANCESTRAL = -1


class SiteAlleles(NamedTuple):
    """For each site: the first three alleles carried, the ancestral one first."""

    site: np.ndarray
    counts: np.ndarray  # [site, sample set, allele]
    source: np.ndarray  # [site, allele]: a mutation to that allele, or ANCESTRAL
    num_carried: np.ndarray
    num_listed: np.ndarray

    @property
    def has_ancestral(self) -> np.ndarray:
        return self.source[:, 0] == ANCESTRAL

    def names(self, ts: Any, rows: np.ndarray, num_alleles: int) -> np.ndarray:
        """The names of the alleles at the chosen rows."""
        source = self.source[rows, :num_alleles]
        ancestral = ts.sites_ancestral_state[self.site[rows]][:, None]
        names = np.where(
            source == ANCESTRAL, ancestral, ts.mutations_derived_state[source]
        )
        return np.array(names.tolist(), dtype=str).reshape(-1, num_alleles)

    def base_indexes(self, ts: Any, rows: np.ndarray, num_alleles: int) -> np.ndarray:
        """The same as indexes into A, C, G, T, or -1. This is quick for many sites."""
        sites, mutations = ts.tables.sites, ts.tables.mutations
        ancestral = _base_indexes(sites.ancestral_state, sites.ancestral_state_offset)
        derived = _base_indexes(mutations.derived_state, mutations.derived_state_offset)
        source = self.source[rows, :num_alleles]
        return np.where(
            source == ANCESTRAL, ancestral[self.site[rows], None], derived[source]
        )


def _base_indexes(text: np.ndarray, offset: np.ndarray) -> np.ndarray:
    by_letter = np.full(256, -1)
    by_letter[list(map(ord, BASES))] = range(4)
    first_letters = np.append(text.view(np.uint8), 0)[offset[:-1]]
    return np.where(np.diff(offset) == 1, by_letter[first_letters], -1)


def site_alleles(
    ts: Any, sets: SampleSets, *, min_mutations: int, isolated_as_missing: bool
) -> SiteAlleles:
    """Count alleles at the sites that have at least ``min_mutations`` mutations."""
    num_mutations = np.bincount(ts.mutations_site, minlength=ts.num_sites)
    first_mutation = np.append(0, np.cumsum(num_mutations))
    sites = np.flatnonzero(num_mutations >= min_mutations)
    counts = np.zeros((len(sites), len(sets.sizes), 3), np.int64)
    source = np.zeros((len(sites), 3), np.int64)
    num_carried, num_listed = np.zeros((2, len(sites)), np.int64)
    set_of = np.full(ts.num_nodes, -1, np.int32)
    for index, nodes in enumerate(sets.nodes):
        set_of[nodes] = index
    tables = ts.tables
    _sweep(
        (ts.edges_parent, ts.edges_child, ts.edges_left, ts.edges_right),
        (ts.indexes_edge_insertion_order, ts.indexes_edge_removal_order),
        (ts.sites_position, first_mutation, ts.mutations_node, ts.mutations_parent),
        (tables.sites.ancestral_state, tables.sites.ancestral_state_offset),
        (tables.mutations.derived_state, tables.mutations.derived_state_offset),
        set_of,
        np.array(sets.sizes),
        isolated_as_missing,
        found := SiteAlleles(sites, counts, source, num_carried, num_listed),
    )
    return found


@kernel
def _sweep(
    edges: Any,
    orders: Any,
    sites: Any,
    ancestral: Any,
    derived: Any,
    set_of: np.ndarray,
    sizes: np.ndarray,
    isolated_as_missing: bool,
    found: Any,
) -> None:
    """Move from site to site, applying only the edges that are present at one."""
    edge_parent, edge_child, left, right = edges
    insertion_order, removal_order = orders
    positions, first_mutation, mutation_node, mutation_parent = sites
    parent, degree = np.full(len(set_of), -1, np.int32), np.zeros(len(set_of), np.int32)
    below = np.zeros((len(sizes), len(set_of)), np.int32)
    for node, index in enumerate(set_of):
        if index >= 0:
            below[index, node] = 1
    isolated = sizes.copy()
    inserted, removed, previous = 0, 0, -1.0
    for row, site in enumerate(found.site):
        position = positions[site]
        while True:
            if removed < len(left) and right[removal_order[removed]] <= position:
                edge, sign, removed = removal_order[removed], -1, removed + 1
                if left[edge] > previous:
                    continue
            elif inserted < len(left) and left[insertion_order[inserted]] <= position:
                edge, sign, inserted = insertion_order[inserted], 1, inserted + 1
                if right[edge] <= position:
                    continue
            else:
                break
            child = edge_child[edge]
            parent[child] = edge_parent[edge] if sign > 0 else -1
            for index in range(len(sizes)):
                change, node = sign * below[index, child], edge_parent[edge]
                while change != 0 and node >= 0:
                    below[index, node] += change
                    node = parent[node]
            for node in (child, edge_parent[edge]):
                if set_of[node] >= 0:
                    isolated[set_of[node]] += (degree[node] + sign == 0) - (
                        degree[node] == 0
                    )
                    degree[node] += sign
        previous = position

        # Column 0 is the ancestral state, and column 1 + m is the site's mutation m.
        first, last = first_mutation[site], first_mutation[site + 1]
        carriers = np.zeros((len(sizes), last - first + 1), np.int64)
        for index in range(len(sizes)):
            carriers[index, 0] = sizes[index] - isolated_as_missing * isolated[index]
            for mutation in range(first, last):
                node, older = mutation_node[mutation], mutation_parent[mutation]
                carriers[index, 1 + mutation - first] += below[index, node]
                is_isolated = set_of[node] >= 0 and degree[node] == 0
                if older >= 0:
                    carriers[index, 1 + older - first] -= below[index, node]
                elif not (isolated_as_missing and is_isolated):
                    carriers[index, 0] -= below[index, node]
        _record(found, row, carriers, first, ancestral, derived)


@kernel(allocates=False)
def _record(
    found: Any, row: int, carriers: np.ndarray, first: int, ancestral: Any, derived: Any
) -> None:
    """Merge the columns that have the same state, and keep the alleles carried."""
    num_sets, num_columns = carriers.shape
    for column in range(num_columns):
        if carriers[0, column] < 0:
            continue
        found.num_listed[row] += 1
        states, owner = (
            (derived, first + column - 1) if column else (ancestral, found.site[row])
        )
        for later in range(column + 1, num_columns):
            if _same_state(states, owner, derived, first + later - 1):
                for index in range(num_sets):
                    carriers[index, column] += carriers[index, later]
                carriers[0, later] = -1
        copies, allele = 0, found.num_carried[row]
        for index in range(num_sets):
            copies += carriers[index, column]
        if copies and allele < 3:
            found.source[row, allele] = owner if column else ANCESTRAL
            for index in range(num_sets):
                found.counts[row, index, allele] = carriers[index, column]
        found.num_carried[row] += copies > 0


@kernel(allocates=False)
def _same_state(states: Any, row: int, other_states: Any, other_row: int) -> bool:
    (text, offset), (other_text, other_offset) = states, other_states
    start, other_start = np.int64(offset[row]), np.int64(other_offset[other_row])
    length = np.int64(offset[row + 1]) - start
    if length != np.int64(other_offset[other_row + 1]) - other_start:
        return False
    matched = 0
    while (
        matched < length and text[start + matched] == other_text[other_start + matched]
    ):
        matched += 1
    return matched == length
