"""The times between coalescences in one tree."""

import numpy as np
import tskit


def intervals(tree: tskit.Tree, node_times: np.ndarray) -> np.ndarray:
    """The time T_k during which the samples have k ancestors.

    :param tree: One root above n samples of one age, with no dead branches.
    :param node_times: The time of each node of its tree sequence.
    :return: Shape ``(n + 1,)``, in the units of the times. Entry k is T_k, which is
        zero below 2 and where a polytomy skips k.
    """
    nodes = tree.preorder()
    mergers = np.maximum(tree.num_children_array[nodes] - 1, 0)
    times = np.sort(np.repeat(node_times[nodes], mergers))
    sample_time = node_times[nodes[-1]]  # a preorder ends at a leaf
    return np.append([0, 0], np.diff(times, prepend=sample_time)[::-1])
