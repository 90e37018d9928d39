"""Each sample's copies of one base, from the joined calls."""

from typing import NamedTuple

import numpy as np

from ..._support.jit import inner_kernel, kernel
from ..batch import COPIES, GENOMES, Panel
from .chunks import NO_CALL


class JoinedGenotypes(NamedTuple):
    panel: Panel
    has_calls: np.ndarray
    bases: np.ndarray  # [position, sample, genome]
    order: np.ndarray  # the panel's samples, as columns of ``bases``

    def dosages(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        found = np.empty((len(rows), 2, self.bases.shape[1]), np.uint8)
        _count_copies(self.bases, rows, columns, found)
        if np.array_equal(self.order, np.arange(found.shape[2])):
            return found
        return found.take(self.order, axis=2)


@kernel(allocates=False)
def _count_copies(
    bases: np.ndarray, rows: np.ndarray, wanted: np.ndarray, dosages: np.ndarray
) -> None:
    for index in range(len(rows)):
        calls = bases[rows[index]]
        base = np.int8(wanted[index])
        copies, genomes = dosages[index, COPIES], dosages[index, GENOMES]
        if calls.shape[1] == 2:
            _count_in_two_genomes(calls.reshape(-1), base, copies, genomes)
            continue
        for sample in range(len(calls)):
            num_copies = num_genomes = 0
            is_called = True
            for genome in range(calls.shape[1]):
                num_copies += calls[sample, genome] == base
                num_genomes += calls[sample, genome] >= 0
                is_called &= calls[sample, genome] != NO_CALL
            copies[sample] = is_called * num_copies
            genomes[sample] = is_called * num_genomes


@inner_kernel
def _count_in_two_genomes(
    calls: np.ndarray, base: np.int8, copies: np.ndarray, genomes: np.ndarray
) -> None:
    """The same, in a loop that is vectorised."""
    for sample in range(len(copies)):
        first = calls[2 * sample]
        second = calls[2 * sample + 1]
        is_called = (first != NO_CALL) & (second != NO_CALL)
        copies[sample] = (is_called & (first == base)) + (is_called & (second == base))
        genomes[sample] = (is_called & (first >= 0)) + (is_called & (second >= 0))
