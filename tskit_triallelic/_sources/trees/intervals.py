"""The times between coalescences in one tree."""

import numpy as np
import tskit


def intervals(tree: tskit.Tree, node_times: np.ndarray) -> np.ndarray:
    """T_k at index k, for one root above samples of one age and no dead branches."""
    nodes = tree.preorder()
    mergers = np.maximum(tree.num_children_array[nodes] - 1, 0)
    times = np.sort(np.repeat(node_times[nodes], mergers))
    return np.append([0, 0], np.diff(times, prepend=node_times[nodes[-1]])[::-1])
