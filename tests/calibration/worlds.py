"""Data that obey none of our models: msprime's trees, with many mutations a site.

Each locus is one tree. A data set puts fresh HKY mutations on all of a world's trees.
"""

import dataclasses
import functools
import math

import demes
import msprime
import numpy as np

import tskit_triallelic as tri
from tskit_triallelic._core.data.dataset import FourAlleleSites
from tskit_triallelic._core.data.diallelic import counts_of_tally
from tskit_triallelic._core.data.diallelic_tally import DiallelicTally
from tskit_triallelic._support.jit import kernel

from ..simulate import OUT_OF_AFRICA

NUM_CONTIGS = 50
BASES = np.array(list("ACGT"))
TRANSITION = 2 / 3  # of the changes, under HKY with κ = 4


def african():
    """Tennessen et al. (2012)."""
    today = 14_474 * math.exp(0.0166 * 205)
    model = msprime.Demography.isolated_model([today], growth_rate=[0.0166])
    model.add_population_parameters_change(205, initial_size=14_474, growth_rate=0)
    model.add_population_parameters_change(5920, initial_size=7310)
    return model


def diverse():
    model = msprime.Demography.isolated_model([3e6])
    model.add_population_parameters_change(400_000, initial_size=1e6)
    return model


def structured():
    return msprime.Demography.from_demes(demes.load(OUT_OF_AFRICA))


@dataclasses.dataclass(frozen=True)
class World:
    demography: object = african
    rate: float = 1.25e-8
    size_factors: tuple = (1,)
    varied_rates: bool = False
    false_rate: float = 0
    missed: float = 0
    wrong: float = 0
    swept: float = 0
    gc_bias: float = 0


BACKGROUND = (0.3, 0.6, 0.9, 1)
WORLDS = {
    "growth": World(),
    "structure": World(structured, 2.35e-8),
    "background selection": World(size_factors=BACKGROUND),
    "varied rates": World(varied_rates=True),
    "diverse species": World(diverse, 3e-9, varied_rates=True),
    "false singletons": World(false_rate=5e-6),
    "missed singletons": World(missed=0.3),
    "wrong ancestors": World(wrong=0.03),
    "all at once": World(structured, 2.35e-8, BACKGROUND, True, 5e-6, 0.3, 0.03),
}
UNTUNED = {
    "recent sweeps": World(swept=0.2),
    "biased gene conversion": World(gc_bias=1),
}


def scaled(model, factor):
    """All sizes times the factor, with the times as they were."""
    for population in model.populations:
        population.initial_size *= factor
    for event in model.events:
        if getattr(event, "initial_size", None):
            event.initial_size *= factor
    return model


@functools.lru_cache(maxsize=2)
def forest(demography, size_factors, swept, n, num_trees):
    """Each tree's branches in preorder: samples below, subtree's end, and length."""
    trees = []
    for index, factor in enumerate(size_factors):
        model = scaled(demography(), factor)
        names = [
            p.name for p in model.populations if p.name in ("YRI", "CEU", "CHB")
        ] or [0]
        samples = [
            msprime.SampleSet(len(part), name, ploidy=1)
            for name, part in zip(
                names, np.array_split(range(n), len(names)), strict=True
            )
        ]
        count = num_trees // len(size_factors)
        trees += replicates(samples, model, round((1 - swept) * count), index + 1)
        if swept:  # a hard sweep, 1,000 generations ago, that catches most lineages
            model.add_simple_bottleneck(1000, 0, proportion=0.8)
            model.sort_events()
            trees += replicates(samples, model, round(swept * count), index + 101)
    order = np.random.default_rng(1).permutation(len(trees))
    return tuple(np.array([trees[i][k] for i in order]) for k in range(3))


def replicates(samples, model, count, seed):
    for ts in msprime.sim_ancestry(
        samples, demography=model, num_replicates=count, random_seed=seed
    ):
        tree = ts.first()
        yield in_preorder(
            tree.preorder(), tree.parent_array, ts.nodes_time, ts.num_samples
        )


@kernel
def in_preorder(nodes, parent, time, n):
    below, span = np.zeros(len(time), np.int16), np.ones(len(time), np.int16)
    below[:n] = 1
    for node in nodes[:0:-1]:
        below[parent[node]] += below[node]
        span[parent[node]] += span[node]
    sizes, ends = np.zeros(2 * n - 2, np.int16), np.zeros(2 * n - 2, np.int16)
    lengths = np.zeros(2 * n - 2, np.float32)
    for place, node in enumerate(nodes[1:]):
        sizes[place], ends[place] = below[node], place + span[node]
        lengths[place] = time[parent[node]] - time[node]
    return sizes, ends, lengths


@kernel(allocates=False)
def changed(base, rng):
    draw = rng.random()
    return base ^ (2 if draw < TRANSITION else 1 if draw < (1 + TRANSITION) / 2 else 3)


@kernel(allocates=False)
def site_rate(varied, rng, size_biased):
    """Gamma with a CV of 0.7, and one site in 50 twelve times as fast."""
    if not varied:
        return 1.0
    is_fast = rng.random() < (0.24 / 1.22 if size_biased else 0.02)
    return rng.gamma(2 + size_biased, 0.5) * (12 if is_fast else 1)


@kernel(allocates=False)
def mutate(tree, n, num_mutations, planted, missed, gc_bias, rng, scratch):
    """One site's ancestor. Its copies of each base go in the first four of scratch."""
    sizes, ends, totals = tree
    copies, places, states = scratch[:4], scratch[4:104], scratch[104:]
    root = int(4 * rng.random())
    count = min(num_mutations, 98)
    for k in range(count):
        places[k] = 2 * np.searchsorted(totals, rng.random() * totals[-1]) + 1
    if planted >= 0:  # first on each of two sibling branches
        places[count], places[count + 1] = 2 * (planted + 1), 2 * ends[planted + 1]
        count += 2
    for k in range(1, count):
        for j in range(k, 0, -1):
            if places[j] < places[j - 1]:
                places[j], places[j - 1] = places[j - 1], places[j]
    for base in range(4):
        copies[base] = 0
    copies[root] = n
    first_planted = -1
    for k in range(count):
        branch, old = places[k] // 2, root
        for older in range(k):
            if branch < ends[places[older] // 2]:
                old = states[older]
        new = changed(old, rng)
        if places[k] % 2 == 0:
            new = (old + 1 + int(3 * rng.random())) % 4
            while new in (first_planted, old):
                new = int(4 * rng.random())
            first_planted = new
        if sizes[branch] == 1 and missed > 0 and rng.random() < missed:
            new = old
        if gc_bias > 0:  # conversion carries G and C to higher frequency
            gain = (new in (1, 2)) - (old in (1, 2))
            if rng.random() > math.exp(gc_bias * (gain * sizes[branch] / n - 1)):
                new = old
        states[k] = new
        copies[old] -= sizes[branch]
        copies[new] += sizes[branch]
    return root


@kernel
def sites(trees, n, positions, planted_per_tree, settings, rng):
    """The diallelic sites as a histogram, and a row for each site with more alleles."""
    rate, varied, false_rate, missed, wrong, gc_bias = settings
    histogram = np.zeros((NUM_CONTIGS, n + 1, 4, 4), np.int64)
    rows = []
    scratch = np.zeros(204, np.int64)
    copies, errors = scratch[:4], n * false_rate
    for locus in range(len(trees[0])):
        tree = (
            trees[0][locus],
            trees[1][locus],
            np.cumsum(trees[2][locus].astype(np.float64)),
        )
        mean = rate * tree[2][-1]
        real = mean * (1.22 if varied else 1)
        num_events = rng.poisson(positions * (real + errors))
        for event in range(num_events + rng.poisson(planted_per_tree)):
            planted = -1
            is_real = event < num_events and rng.random() * (real + errors) < real
            num_real = rng.poisson(mean * site_rate(varied, rng, is_real)) + is_real
            num_false = rng.poisson(errors) if errors > 0 else 0
            if event < num_events:  # a site with k events is proposed k times
                num_false += not is_real
                num_proposals = num_real + num_false
                if num_proposals > 1 and rng.random() * num_proposals > 1:
                    continue
            else:
                while planted < 0 or tree[0][planted] < 2:
                    planted = int(len(tree[0]) * rng.random())
            root = mutate(tree, n, num_real, planted, missed, gc_bias, rng, scratch)
            for _ in range(num_false):
                old = np.searchsorted(np.cumsum(copies), rng.random() * n, side="right")
                copies[old] -= 1
                copies[(old + 1 + int(3 * rng.random())) % 4] += 1
            if wrong > 0 and rng.random() < wrong:
                root = changed(root, rng)
            num_alleles = derived = 0
            for base in range(4):
                if copies[base] > 0:
                    num_alleles += 1
                    derived = derived if base == root else base
            contig = locus * NUM_CONTIGS // len(trees[0])
            if copies[root] > 0 and num_alleles == 2:
                histogram[contig, copies[derived], root, derived] += 1
            elif copies[root] > 0 and num_alleles > 2:
                a, c, g, t = copies
                rows.append((contig, locus, root, a, c, g, t, int(planted >= 0)))
    return histogram, np.array(rows)


class Sampler:
    def __init__(self, world, n, num_sites, num_trees=None):
        num_trees = num_trees or (20_000 if n <= 200 else 8000)
        self.trees = forest(
            world.demography, world.size_factors, world.swept, n, num_trees
        )
        self.n, self.num_sites = n, num_sites
        self.settings = (
            world.rate,
            world.varied_rates,
            *map(float, (world.false_rate, world.missed, world.wrong, world.gc_bias)),
        )
        pilot = 1e6 / world.rate / self.trees[2].sum(dtype=float)
        rng = np.random.default_rng(0)
        rows = sites(self.trees, n, pilot, 0.0, self.settings, rng)[1]
        self.positions = pilot * num_sites / len(rows)

    def datasets(self, seed, shares):
        """For each share, a Dataset and which of its triallelic sites were planted."""
        rng = np.random.default_rng(seed)
        histogram, rows = sites(
            self.trees, self.n, self.positions, 0.0, self.settings, rng
        )
        for share in shares:
            if share == 0:
                yield as_dataset(histogram, rows, self.n)
                continue
            per_tree = self.num_sites * share / (1 - share) / len(self.trees[0])
            extra, planted = sites(self.trees, self.n, 0.0, per_tree, self.settings, rng)
            yield as_dataset(histogram + extra, np.vstack([rows, planted]), self.n)


def as_dataset(histogram, rows, n):
    contig, locus, root, *_, planted = rows.T
    others = (root[:, None] + np.arange(4)) % 4
    copies = np.take_along_axis(rows[:, 3:7], others, axis=1)
    order = np.argsort(copies == 0, axis=1, kind="stable")
    copies = np.take_along_axis(copies, order, axis=1)
    alleles = BASES[np.take_along_axis(others, order, axis=1)]
    is_four = copies[:, 3] > 0
    names = contig.astype(str)
    position = 1e6 * (locus % 1000)  # loci are unlinked
    found = tri.Sites(
        copies[~is_four, :3],
        alleles[~is_four, :3],
        contig=names[~is_four],
        position=position[~is_four],
    )
    four = FourAlleleSites(
        copies[is_four, None], alleles[is_four], names[is_four], position[is_four]
    )
    contig, derived, first, second = np.nonzero(histogram)
    tally = DiallelicTally()
    tally.add(
        list(map(str, range(NUM_CONTIGS))),
        contig,
        np.zeros(len(contig)),
        np.c_[n - derived, derived],
        np.c_[first, second],
        repeats=histogram[contig, derived, first, second],
    )
    diallelic = counts_of_tally(tally, found.sampling, {}, folded=False)
    return tri.Dataset(found, diallelic, four), planted[~is_four] > 0
