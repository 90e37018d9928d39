"""A null's branch sums for exactly a sample, and its spectrum on the data's axes."""

import numpy as np

from ..._core.cells import Array, Grid, to_array, to_cells
from ..._core.data.sampling import Sampling
from ..._core.sums.branch_sums import BranchSums
from .prediction import axes_of, check_large_enough


def projected(sums: BranchSums, sampling: Sampling) -> BranchSums:
    axes = axes_of(sampling, sums.populations, sums.sample_sizes)
    sizes = np.bincount(axes, sampling.sample_sizes, len(sums.sample_sizes)).astype(int)
    check_large_enough(sizes, sums.sample_sizes)
    return sums.project(sizes)


def on_axes_of(sampling: Sampling, spectrum: Array, sums: BranchSums) -> Array:
    """Reorder a spectrum of the projected sums to the sampling's populations."""
    axes = axes_of(sampling, sums.populations, sums.sample_sizes)
    if len(set(axes)) < len(axes):
        raise ValueError("The model has one population. Leave the data unlabelled.")
    axes += [axis + len(sums.sample_sizes) for axis in axes]
    cells, values = to_cells(spectrum)
    counts = np.unravel_index(cells, spectrum.shape)
    shape = Grid(sampling.sample_sizes).pair_shape
    cells = np.asarray(np.ravel_multi_index([counts[axis] for axis in axes], shape))
    return to_array(cells, values, shape, sparse=True)
