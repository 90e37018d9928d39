"""Recombining genomes with hotspots, written as VCFs with the faults of real calls."""

import dataclasses
import functools

import msprime
import numpy as np

import tskit_triallelic as tri

from . import worlds

LENGTH = 5_000_000
NUM_ANCESTRIES = 5  # each data set puts fresh mutations on one of them


@dataclasses.dataclass(frozen=True)
class Genomes:
    demography: object = worlds.african
    rate: float = 6e-8
    varied_rates: bool = False
    errors: bool = False
    relatives: bool = False
    adjacent: bool = False
    captured: float = 1


WORLDS = {
    "growth": Genomes(),
    "pooled populations": Genomes(worlds.structured),
    "varied rates": Genomes(rate=3e-8, varied_rates=True),
    "errors and missing calls": Genomes(errors=True),
    "close relatives": Genomes(relatives=True),
    "adjacent bases at once": Genomes(adjacent=True),
    "short stretches": Genomes(rate=1.2e-7, captured=0.1),
}


@functools.lru_cache(maxsize=2 * NUM_ANCESTRIES)
def ancestry(demography, n, seed, length=LENGTH):
    """Four fifths of the recombination is in hotspots of 2 kb, one every 50 kb or so."""
    rng = np.random.default_rng(seed)
    edges = np.arange(0, length + 1, 2000)
    heat = (rng.random(len(edges) - 1) < 0.04) * rng.exponential(size=len(edges) - 1)
    rates = 1e-8 * (0.2 + 0.8 * heat / 0.04)
    model = demography()
    names = [p.name for p in model.populations if p.name in ("YRI", "CEU", "CHB")] or [0]
    parts = np.array_split(range(n // 2), len(names))
    return msprime.sim_ancestry(
        {name: len(part) for name, part in zip(names, parts, strict=True)},
        demography=model,
        recombination_rate=msprime.RateMap(position=edges, rate=rates),
        random_seed=seed,
    )


def mutated(world, n, seed, share=0.0):
    """A tree sequence, and the positions of its planted sites."""
    ts = ancestry(world.demography, n, 1 + seed % NUM_ANCESTRIES)
    rng = np.random.default_rng(seed)
    rate = world.rate / (1 if n <= 200 else 2)
    if world.varied_rates:  # regions differ, and one stretch of 10 bases in 50 is fast
        edges = np.arange(0, LENGTH + 1, 10)
        regions = np.repeat(rng.gamma(4, 0.25, LENGTH // 10_000), 1000)
        fast = np.where(rng.random(len(regions)) < 0.02, 12, 1)
        rate = msprime.RateMap(position=edges, rate=rate * regions * fast)
    ts = msprime.sim_mutations(
        ts, rate, model=msprime.HKY(4), random_seed=seed, record_provenance=False
    )
    if share == 0:
        return ts, np.zeros(0)
    rare = np.sort(tri.triallelic_sites(ts).counts[:, 0])[:, :2].sum(axis=1) <= 20
    # About 90% of a tree's nodes have at most 20 samples below them.
    wanted = rare.sum() * share / (1 - share) / 0.9
    planted = tri.sim_simultaneous_mutations(ts, wanted / n / LENGTH, random_seed=seed)
    return planted, np.setdiff1d(planted.sites_position, ts.sites_position)


def calls(world, ts, seed):
    """Positions, and bases by site and genome, with -1 for missing."""
    rng = np.random.default_rng(seed)
    bases = ts.genotype_matrix(alleles=tuple("ACGT")).astype(np.int8)
    position = ts.sites_position.astype(np.int64) + 1
    n = ts.num_samples
    if world.relatives:  # a fifth of the people are children of another, or of two
        for child in range(n // 10):
            for genome in range(1 + child % 2):
                parent = 2 * rng.integers(n // 10, n // 2)
                crossover = rng.integers(len(bases))
                bases[:crossover, 2 * child + genome] = bases[:crossover, parent]
                bases[crossover:, 2 * child + genome] = bases[crossover:, parent + 1]
    if world.adjacent:  # 5% of mutations change the next one or two bases as well
        chosen = np.flatnonzero(rng.random(len(bases)) < 0.05)
        for shift, rows in ((1, chosen), (2, chosen[::2])):
            carried = (
                bases[rows] != np.median(bases[rows], axis=1).astype(np.int8)[:, None]
            )
            position, bases = changed(
                position, bases, position[rows] + shift, carried, rng
            )
    if world.errors:
        places = rng.integers(1, LENGTH, rng.poisson(5e-6 * n * LENGTH))
        carried = np.arange(n) == rng.integers(n, size=len(places))[:, None]
        position, bases = changed(position, bases, places, carried, rng)
        # One call in 500 takes another genome's base, which matters at common sites.
        site, genome, other = rng.integers(
            [[len(bases)], [n], [n]], size=(3, bases.size // 500)
        )
        bases[site, genome] = bases[site, other]
        site, person = rng.integers([[len(bases)], [n // 2]], size=(2, bases.size // 40))
        bases[site, 2 * person] = bases[site, 2 * person + 1] = -1
    is_target = rng.random(LENGTH // 200 + 1) < world.captured
    return position[is_target[position // 200]], bases[is_target[position // 200]]


def changed(position, bases, places, carried, rng):
    """Give some genomes another base, at positions that may be new."""
    places, first = np.unique(places, return_index=True)
    merged = np.union1d(position, places)
    result = np.zeros((len(merged), bases.shape[1]), np.int8)
    result[np.searchsorted(merged, position)] = bases
    rows = np.searchsorted(merged, places)
    steps = rng.integers(1, 4, len(rows), np.int8)[:, None]
    result[rows] = (result[rows] + steps * carried[first]) % 4
    return merged, result


def write_vcf(path, position, bases):
    """Unphased, with every base listed at every site, so that all lines are as long."""
    num_sites, n = bases.shape
    fixed = np.frombuffer(b"1\t00000000\t.\tA\tC,G,T\t.\t.\t.\tGT\t", np.uint8)
    lines = np.empty((num_sites, len(fixed) + 2 * n), np.uint8)
    lines[:, : len(fixed)] = fixed
    lines[:, 2:10] = position[:, None] // 10 ** np.arange(7, -1, -1) % 10 + ord("0")
    lines[:, len(fixed) :: 2] = np.where(bases < 0, ord("."), bases + ord("0"))
    lines[:, len(fixed) + 1 :: 2] = np.tile(np.frombuffer(b"/\t", np.uint8), n // 2)
    lines[:, -1] = ord("\n")
    columns = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
    columns += [f"s{index}" for index in range(n // 2)]
    with open(path, "wb") as file:
        file.write(("##fileformat=VCFv4.2\n" + "\t".join(columns) + "\n").encode())
        file.write(lines.data)
    return path
