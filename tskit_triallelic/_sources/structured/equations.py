"""The forward equations of the moments, as docs/methods.md states them.

A state is a list. Its first array holds the moments behind ``single``. The second, if
pairs are wanted, holds those of ``nested``, ``nonnested`` and ``siblings``. Axis 0
stacks them, and axis p + 1 runs over the modes of place p.
"""

import math

import numpy as np

from .axis_matrix import AxisMatrix
from .modes import Modes, cached_modes
from .plan import Jump

State = list[np.ndarray]
NUM_STACKED = {1: 1, 2: 3}  # by the number of derived alleles
_DEGREES_PER_BASIS = 4  # a basis serves smaller degrees too, so fewer need building


class Equations:
    def __init__(self, max_degree: int, num_demes: int, with_pairs: bool) -> None:
        degree = _DEGREES_PER_BASIS * math.ceil(max_degree / _DEGREES_PER_BASIS)
        self.bases = [cached_modes(degree, 1)]
        self._num_demes = num_demes
        # All modes but the first are 0 where the deme has no derived allele.
        self._new_allele = self.bases[0].slopes[0][:, 0]
        if with_pairs:
            self.bases.append(cached_modes(degree, 2))
            self._prepare_pairs(*self.bases)

    def _prepare_pairs(self, one: Modes, two: Modes) -> None:
        along_t, along_d = two.slopes
        (times_b,) = one.products
        without_c = two.without_c()
        b_to_c = -2 * along_d @ without_c
        a_to_c = along_t @ without_c - along_d @ without_c
        self._without_c = AxisMatrix(without_c)
        self._second_mutations = (
            AxisMatrix(b_to_c @ times_b),
            AxisMatrix(a_to_c - a_to_c @ times_b),
        )
        self._new_siblings = (along_t @ along_t[:, 0] - along_d @ along_d[:, 0]) / 2

    def empty(self, num_places: int) -> State:
        sizes = [NUM_STACKED[modes.num_derived] for modes in self.bases]
        return [np.zeros([size] + [1] * num_places) for size in sizes]

    def resized(self, state: State, degrees: np.ndarray) -> State:
        """Drop modes, or add them as zeros, which is the closure."""
        return [
            _resized(moments, (len(moments), *map(modes.count, degrees)))
            for modes, moments in zip(self.bases, state, strict=True)
        ]

    def forcing(
        self, state: State, coalescence: np.ndarray, migration: np.ndarray
    ) -> State:
        """The rate of change from everything but drift."""
        change = [
            _migration(modes, moments, migration)
            for modes, moments in zip(self.bases, state, strict=True)
        ]
        lengths = state[0].shape[1:]
        demes = [deme for deme in range(self._num_demes) if lengths[deme] > 1]
        for deme in demes:
            _add_on_axis(change[0][0], deme, self._new_allele)
            if len(state) > 1:
                self._add_pairs(change[1], state[0][0], deme, coalescence[deme])
        return change

    def _add_pairs(
        self, change: np.ndarray, single: np.ndarray, deme: int, coalescence: float
    ) -> None:
        nested, nonnested, siblings = change
        for place, length in enumerate(nested.shape):
            if place != deme and length > 1:
                single = self._without_c.times(single, place, length)
        pairs = zip((nested, nonnested), self._second_mutations, strict=True)
        for target, mutation in pairs:
            target += mutation.times(single, deme, target.shape[deme])
        _add_on_axis(siblings, deme, coalescence * self._new_siblings)

    def after(self, state: State, jump: Jump) -> State:
        if jump.inherits is not None:
            axes = jump.move.place + 1, jump.inherits + 1
            return [np.ascontiguousarray(moments.swapaxes(*axes)) for moments in state]
        return [
            _redrawn(modes, moments, jump)
            for modes, moments in zip(self.bases, state, strict=True)
        ]


def _resized(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if array.shape == shape:
        return array
    result = np.zeros(shape)
    shared = tuple(map(slice, np.minimum(array.shape, shape)))
    result[shared] = array[shared]
    return result


def _add_on_axis(array: np.ndarray, axis: int, values: np.ndarray) -> None:
    line = array[(0,) * axis + (slice(None),) + (0,) * (array.ndim - axis - 1)]
    line += values[: len(line)]


def _migration(modes: Modes, moments: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Each frequency x in place u changes at the rate Σ_v rates[u, v] x_v."""
    change = np.zeros(moments.shape)
    lengths = moments.shape[1:]
    receivers = [u for u, length in enumerate(lengths) if length > 1 and rates[u, u]]
    if not receivers:
        return change
    sources = np.flatnonzero(rates[receivers].any(axis=0)).tolist()
    weighted = np.empty((len(sources), moments.size))
    for product, slope in modes.flows:
        for row, source in zip(weighted, sources, strict=True):
            product.times(moments, source + 1, out=row)
        for receiver in receivers:
            flow = rates[receiver, sources] @ weighted
            change += slope.times(flow.reshape(moments.shape), receiver + 1)
    return change


def _redrawn(modes: Modes, moments: np.ndarray, jump: Jump) -> np.ndarray:
    """Horner's rule over the number of genomes that the place draws from itself.

    To add the i-th genome from elsewhere is to migrate for a time of 1 / i.
    """
    _, place, shares = jump.move
    stay = shares[place]
    rates = np.zeros((len(shares), len(shares)))
    rates[place] = shares
    rates[place, place] = stay - 1
    shape = list(moments.shape)
    shape[place + 1] = 1
    result = _resized(moments, tuple(shape))
    for i in range(1, jump.num_drawn + 1):
        shape[place + 1] = modes.count(i)
        result = _resized(result, tuple(shape))
        result = (1 - stay) * result + _migration(modes, result, rates / i)
        if stay:
            weight = math.comb(jump.num_drawn, i) * stay**i
            result += weight * _resized(moments, tuple(shape))
    return result
