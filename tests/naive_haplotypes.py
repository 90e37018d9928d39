"""Shared lengths from their definition, with all the genotypes in memory."""

import collections
import itertools

import numpy as np

from tskit_triallelic._inference.haplotypes import sharing


def alleles_of(calls):
    """Each allele's copies by sample, commonest first. Ties go to the later allele."""
    carriers = [
        collections.Counter(np.nonzero(calls == base)[0].tolist()) for base in range(4)
    ]
    ranked = sorted(range(4), key=lambda base: (carriers[base].total(), base))
    return [(base, carriers[base]) for base in ranked[::-1] if carriers[base]]


def overlaid(first, second):
    fewer, more = sorted([first.total(), second.total()])
    if (first & second).total() == fewer:
        more -= fewer
    return min(fewer, more), fewer + more, set(first | second)


def length(markers, place, partner, samples):
    total = 0
    left = [marker for marker in markers[::-1] if marker[0] < place]
    for side in (left, [marker for marker in markers if marker[0] >= place]):
        passed = conflicts = 0
        for here, major, minor, weight in side:
            if abs(here - place) > sharing.REACH or passed >= sharing.MOST_UNITS:
                break
            if here not in (place, partner):
                conflicts += bool(samples & major and samples & minor)
                if conflicts == sharing.CONFLICTS:
                    break
                passed += weight
        total += min(passed, sharing.MOST_UNITS)
    return total


def rows(positions, calls, max_count):
    """For one contig: the site's position, kind, both counts, length and distance."""
    markers, rare, sites = [], [], []
    num_pairs = calls.shape[1] * (calls.shape[1] - 1) / 2
    for place, site in zip(positions.tolist(), calls, strict=True):
        alleles = alleles_of(site)
        is_rare = sum(carriers.total() for _, carriers in alleles[1:]) <= max_count
        if len(alleles) == 3 and is_rare:
            sites.append((place, alleles[1][1], alleles[2][1]))
        if len(alleles) == 2:
            major, minor = (
                set(np.flatnonzero((site == base).all(axis=1)).tolist())
                for base, _ in alleles
            )
            markers.append((place, major, minor, len(major) * len(minor) / num_pairs))
            rare += [(place, alleles[1][1])] * is_rare
    for place, first, second in sites:
        rarer, total, samples = overlaid(first, second)
        if not rarer or len(samples) < 2:
            continue
        yield (
            place,
            sharing.SITE,
            rarer,
            total,
            length(markers, place, place, samples),
            0,
        )
        before = [x for x in rare if x[0] < place][-sharing.NEIGHBOURS :]
        after = [x for x in rare if x[0] > place][: sharing.NEIGHBOURS]
        for neighbour in before + after:
            if abs(neighbour[0] - place) <= sharing.NEIGHBOURHOOD:
                for row in controls(*neighbour, rare, markers, max_count):
                    yield place, *row


def controls(place, own, rare, markers, max_count):
    if len(own) > 1:
        yield sharing.SINGLE, 0, own.total(), length(markers, place, place, set(own)), 0
    later = (x for x in rare if x[0] >= place + sharing.NEAREST)
    for partner, other in itertools.islice(later, sharing.PARTNERS):
        rarer, total, samples = overlaid(own, other)
        is_near = partner - place <= sharing.FARTHEST
        if is_near and rarer and len(samples) > 1 and total <= max_count:
            shared = length(markers, place, partner, samples)
            yield sharing.PAIR, rarer, total, shared, partner - place
