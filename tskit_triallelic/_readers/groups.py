"""Which of a file's counts by group are of populations that share no genome."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable

# Words in the names of sexes, totals, maxima and subsets, in ExAC and gnomAD 2 to 4.
_NOT_OF_A_POPULATION = frozenset(
    {"xx", "xy", "male", "female", "males", "females"}
    | {"raw", "adj", "all", "total", "joint", "exomes", "genomes", "popmax", "grpmax"}
    | {"non", "controls", "cases", "consanguineous", "unrel", "orig"}
    | {"het", "hom", "hemi"}
)


def disjoint_groups(names: Iterable[str]) -> list[str]:
    """Judged by the names alone, and sorted."""
    words = {name: frozenset(re.split("[_-]", name.casefold())) for name in names}
    plain = {name: x for name, x in words.items() if not x & _NOT_OF_A_POPULATION}
    # nfe_swe is a part of nfe.
    widest = [x for x in plain if not any(other < plain[x] for other in plain.values())]
    # An unknown subset shows by cutting across the groups, as in ukb_afr and ukb_nfe.
    known = set(words.values())
    crossings = [
        pair
        for pair in itertools.combinations(widest, 2)
        if words[pair[0]] | words[pair[1]] in known
    ]
    num_crossed = Counter(itertools.chain(*crossings))
    subsets = {
        name
        for pair in crossings
        for name, other in (pair, pair[::-1])
        if num_crossed[name] > num_crossed[other]
    }
    return sorted(set(widest) - subsets)
