"""Pairs of neighbouring sites, from their definition.

A site is its contig, its position and each sample's call: a list of alleles or None.
"""

import collections
import itertools
import math

from tskit_triallelic._core.data.neighbours import REACH, Relation


def minor_allele(calls):
    """None unless there are two alleles. A tie goes to the later one."""
    copies = collections.Counter(x for call in calls for x in call if x is not None)
    if len(copies) != 2:
        return None
    return min(sorted(copies, reverse=True), key=copies.get)


def called_overlay(first, second, groups):
    """The relation, and each population's genomes and copies of both minor alleles."""
    minors = minor_allele(first), minor_allele(second)
    totals = [[0, 0, 0] for _ in range(max(groups) + 1)]
    dosages = []
    for group, one, other in zip(groups, first, second, strict=True):
        if None not in one + other and len(one) == len(other):
            dosages.append((one.count(minors[0]), other.count(minors[1])))
            for column, count in enumerate((len(one), *dosages[-1])):
                totals[group][column] += count
    if all(x == y for x, y in dosages):
        return Relation.SAME, totals
    if all(x <= y for x, y in dosages) or all(x >= y for x, y in dosages):
        return Relation.NESTED, totals
    return Relation.APART, totals


def unseen_overlay(first, second, groups):
    totals = []
    for group in range(max(groups) + 1):
        sizes, copies = [], []
        for calls in (first, second):
            own = [call for call, at in zip(calls, groups, strict=True) if at == group]
            alleles = [x for call in own for x in call if x is not None]
            sizes.append(len(alleles))
            copies.append(alleles.count(minor_allele(calls)))
        totals.append([min(sizes), *copies])
    return Relation.UNKNOWN, totals


def all_pairs(sites, groups, overlay=called_overlay):
    """Each pair's contig, position, distance, relation and counts."""
    diallelic = [site for site in sites if minor_allele(site[2]) is not None]
    found = []
    for first, second in itertools.combinations(diallelic, 2):
        distance = math.ceil(second[1] - first[1])
        if first[0] != second[0] or distance > REACH:
            continue
        relation, totals = overlay(first[2], second[2], groups)
        _, num_first, num_second = map(sum, zip(*totals, strict=True))
        if num_first < num_second:
            totals = [[n, y, x] for n, x, y in totals]
        if relation in (Relation.NESTED, Relation.SAME):
            counts = [[n - high, high - low, low] for n, high, low in totals]
        else:
            counts = [[n - high - low, high, low] for n, high, low in totals]
        neither = [a for a, _, _ in counts]
        if num_first and num_second and sum(neither) > 0 and min(neither) >= 0:
            found.append((first[0], first[1], distance, relation, counts))
    return found
