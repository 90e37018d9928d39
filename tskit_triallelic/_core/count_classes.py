"""The one way to put counts of an allele into classes."""

import math
from typing import NamedTuple

import numpy as np

_ROUNDING = 1e-12  # keeps a count that ends a class inside it


class CountClasses(NamedTuple):
    """Counts up to ``exact`` have a class each. Later classes widen by ``growth``."""

    exact: int
    growth: float

    def of(self, counts: np.ndarray | int) -> np.ndarray:
        """Each count's class. That of one copy, or of none, is 0."""
        beyond = np.log(np.maximum(counts / self.exact, 1)) / math.log(self.growth)
        widened = np.ceil(beyond - _ROUNDING).astype(np.int64)
        return np.clip(counts, 1, self.exact) - 1 + widened

    def up_to(self, most: int) -> np.ndarray:
        """The classes of the counts from 0 to ``most``."""
        return self.of(np.arange(most + 1))

    def firsts(self, num_classes: int) -> list[int]:
        """The least count in each class."""
        steps = range(num_classes - self.exact)
        ends = [int(self.exact * self.growth**step * (1 + _ROUNDING)) for step in steps]
        return [*range(1, self.exact + 1), *(end + 1 for end in ends)][:num_classes]


#: 1, 2, 3 to 4, 5 to 8 and so on.
DOUBLING = CountClasses(exact=1, growth=2)
#: 1, 2, 3, 4, 5 to 6, 7 to 9 and so on: for comparing sites with their controls.
NARROW = CountClasses(exact=4, growth=1.5)
