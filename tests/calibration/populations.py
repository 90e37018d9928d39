"""The test on population labels, in simulated worlds and in gnomAD's exports."""

import collections
import csv
import dataclasses
import gzip
import math
import re
import tempfile

import msprime
import numpy as np

import tskit_triallelic as tri

from ..simulate import PUBLIC_DATA
from . import calls, forests, mutations, worlds
from .rates import LEVEL, percent, seeds, selected
from .verdicts import Outcome, Run, bar, is_past_chance

SHARES = (0, 0.05, 0.1)
NUM_SITES = 600
MAX_COUNT = 20
NUM_BASES = 150_000
NUM_TREES = {200: 300, 2000: 30}  # by sample size
FORMS = ("genotypes", "sites only")
ERRORS_PER_POSITION = 2
EXPORTS = PUBLIC_DATA / "gnomad_exports"
SMALL_GENES = [
    EXPORTS / "other_layouts" / "IAPP_no_synonymous.csv",
    EXPORTS / "other_layouts" / "ACKR1_2018.csv",
    EXPORTS / "v2" / "CHCHD10.csv.gz",
    EXPORTS / "v2" / "SOD1.csv.gz",
]


def islands():
    model = msprime.Demography.island_model([5000] * 4, migration_rate=1e-4)
    for population, name in zip(model.populations, "ABCD", strict=True):
        population.name = name
    return model


def admixture():
    model = msprime.Demography()
    for name in ("A", "B", "mixed", "ancestors"):
        model.add_population(name=name, initial_size=10_000)
    model.add_admixture(
        12, derived="mixed", ancestral=["A", "B"], proportions=[0.8, 0.2]
    )
    model.add_population_split(3000, derived=["A", "B"], ancestral="ancestors")
    return model


def equally(*names):
    return tuple((name, 1) for name in names)


WORLDS = {
    "out of Africa": worlds.World(worlds.structured, populations=worlds.CONTINENTS),
    "islands": worlds.World(islands, populations=equally(*"ABCD")),
    "admixture": worlds.World(admixture, populations=equally("A", "B", "mixed")),
    "unequal samples": worlds.World(
        worlds.structured, populations=(("YRI", 8), ("CEU", 90), ("CHB", 2))
    ),
    "relatives": worlds.World(
        worlds.structured, populations=worlds.CONTINENTS, trios=True
    ),
}


class LabelledSampler(worlds.Sampler):
    """A small pool of trees, at the rate that gives about ``NUM_SITES`` rare sites."""

    def __init__(self, world, n):
        self.num_sites = NUM_SITES
        self.length = NUM_BASES // NUM_TREES[n]
        self.trees = forests.forest(world, n, NUM_TREES[n], self.length)
        self.genomes = labelled_genomes(world, n)
        self.world = world
        rng = np.random.default_rng(0)
        for _ in range(2):  # the number of sites is only roughly the rate squared
            pilot = mutations.mutated(self.trees, self.length, self.world, rng)
            copies = tri.triallelic_sites(pilot).counts.sum(axis=1)
            num_rare = np.count_nonzero(copies[:, 1:].max(axis=1) <= MAX_COUNT)
            rate = self.world.rate * math.sqrt(NUM_SITES / num_rare)
            self.world = dataclasses.replace(world, rate=rate)

    def in_both_forms(self, ts):
        data = tri.read_dataset(ts, sample_sets=self.genomes)
        return dict(zip(FORMS, (data, as_sites_only(data)), strict=True))


def labelled_genomes(world, n):
    """A child has the label of its first parent."""
    founders = forests.founders_copied(n, world.trios)
    first_parent = np.repeat(founders[::2, 0], 2)
    by_name = forests.genomes_by_population(world, founders.max() + 1)
    return {
        name: np.flatnonzero(np.isin(first_parent, genomes))
        for name, genomes in by_name.items()
    }


def as_sites_only(data):
    """The counts, through a VCF with AC_group and AN_group. The bases are made up."""
    groups = data.sites.populations
    diallelic = data.diallelic.by_population
    assert diallelic.share == 1
    records = []
    for sites in (diallelic, data.sites, data.four_allele_sites):
        records += zip(sites.position.tolist(), vcf_lines(sites, groups), strict=True)
    *header, columns = calls.HEADER.splitlines()
    header += [
        f'##INFO=<ID={key}_{group},Number={number},Type=Integer,Description="">'
        for group in groups
        for key, number in (("AC", "A"), ("AN", 1))
    ]
    lines = [*header, columns, *(line for _, line in sorted(records)), ""]
    with tempfile.TemporaryDirectory() as folder:
        with open(path := f"{folder}/sites.vcf", "w") as file:
            file.write("\n".join(lines))
        return tri.read_dataset(path, select_populations=groups)


def vcf_lines(sites, groups):
    num_sites, num_groups, num_alleles = sites.counts.shape
    alts = "CGT"[: num_alleles - 1]
    copies = ",".join(["%d"] * len(alts))
    info = "".join(f";AN_{group}=%d;AC_{group}={copies}" for group in groups)
    template = f"1\t%d\t.\tA\t{','.join(alts)}\t.\tPASS\tAA=A{info}"
    values = sites.counts.copy()
    values[:, :, 0] = sites.counts.sum(axis=2)
    values = values.reshape(num_sites, num_groups * num_alleles)
    rows = np.column_stack([sites.position + 1, values]).astype(int)
    return [template % tuple(row) for row in rows.tolist()]


def tested(data, seed):
    return tri.population_test(data, max_count=MAX_COUNT, random_seed=seed)


def outcomes_by_form(sampler, ts, planted, seed):
    for form, data in sampler.in_both_forms(ts).items():
        result = tested(data, seed)
        first_base = int(form == "sites only")
        yield (
            form,
            Outcome(result, np.isin(result.position, planted + first_base).mean()),
        )


def planted_covered(run):
    return [x.is_covered for x in run.planted if not x.is_withheld]


def by_population():
    runs = []
    for name, world in selected(WORLDS):
        for n in NUM_TREES:
            sampler = LabelledSampler(world, n)
            null, planted = collections.defaultdict(list), collections.defaultdict(list)
            for seed in seeds(20):
                made = sampler.tree_sequences(seed, SHARES)
                for share, (ts, positions) in zip(SHARES, made, strict=True):
                    for form, outcome in outcomes_by_form(sampler, ts, positions, seed):
                        (planted if share else null)[form].append(outcome)
            for form in FORMS:
                label = f"{name}, n = {n:,}, {form}"
                runs.append(Run(label, tuple(null[form]), tuple(planted[form])))
                yield runs[-1].row()
    yield from bar("False verdicts", runs, Run.false_verdicts, high=7)
    yield from bar("Intervals that cover the planted share", runs, planted_covered, 90)
    yield percent("Withheld", [x for run in runs for x in run.withheld()])


def shuffled_labels():
    """People are dealt out to the labels at random, and a tenth of the sites planted."""
    sampler = LabelledSampler(WORLDS["out of Africa"], 200)
    outcomes = []
    for seed in seeds(20):
        ((ts, planted),) = sampler.tree_sequences(seed, [0.1])
        people = np.random.default_rng([seed, 1]).permutation(
            ts.samples().reshape(-1, 2)
        )
        groups = [group.ravel() for group in np.array_split(people, 3)]
        data = tri.read_dataset(ts, sample_sets=dict(zip("ABC", groups, strict=True)))
        result = tested(data, seed)
        outcomes.append(Outcome(result, np.isin(result.position, planted).mean()))
    yield percent("Withheld", [x.is_withheld for x in outcomes], low=90)


def with_batch_errors(ts, length, batch, num_positions, rng):
    """At each error-prone position, a few genomes of the batch get any wrong base."""
    locus, base = np.divmod(rng.choice(NUM_BASES, num_positions, replace=False), length)
    prone = locus * (length + forests.GAP) + base
    edges = np.unique(np.r_[0, prone, prone + 1, ts.sequence_length])
    rate = ERRORS_PER_POSITION / (len(batch) * mutations.INSTANT)
    ts = msprime.sim_mutations(
        ts,
        msprime.RateMap(position=edges, rate=rate * np.isin(edges[:-1], prone)),
        end_time=mutations.INSTANT,
        random_seed=mutations.seed_from(rng),
    )
    is_error = ts.mutations_time < mutations.INSTANT
    return mutations.without_mutations(ts, is_error & ~np.isin(ts.mutations_node, batch))


def batch_errors():
    sampler = LabelledSampler(WORLDS["out of Africa"], 200)
    batch = sampler.genomes["CEU"]
    for level, num_positions in (("Mild", 50), ("Strong", 500)):
        outcomes = collections.defaultdict(list)
        for seed in seeds(20):
            ((ts, planted),) = sampler.tree_sequences(seed, [0])
            rng = np.random.default_rng([seed, 1])
            ts = with_batch_errors(ts, sampler.length, batch, num_positions, rng)
            for form, outcome in outcomes_by_form(sampler, ts, planted, seed):
                outcomes[form].append(outcome)
        for form in FORMS:
            label = f"{level} batch errors, at {num_positions} positions, {form}"
            yield Run(label, tuple(outcomes[form])).row()


def places(sites):
    return list(zip(sites.contig.tolist(), sites.position.tolist(), strict=True))


def with_split_alleles(data, num_planted, rng):
    """The data with some rare alleles made into two, and where those are."""
    diallelic = data.diallelic.by_population
    minor = diallelic.counts.sum(axis=1).min(axis=1)
    rare = np.flatnonzero((minor >= 2) & (minor <= MAX_COUNT))
    k = minor[rare]
    weights = 1 / (k * (k + 1) * np.bincount(k)[k])  # the totals of Theorem 2
    chosen = rng.choice(rare, num_planted, replace=False, p=weights / weights.sum())
    planted = diallelic[chosen]
    counts = np.concatenate([data.sites.counts, [split(x, rng) for x in planted.counts]])
    contig = np.r_[data.sites.contig, planted.contig]
    position = np.r_[data.sites.position, planted.position]
    order = np.lexsort((position, contig))
    rest = diallelic[~np.isin(np.arange(len(diallelic)), chosen)]
    data = dataclasses.replace(
        data,
        sites=sites_like(data.sites, counts[order], contig[order], position[order]),
        diallelic=dataclasses.replace(data.diallelic, by_population=rest),
    )
    return data, set(places(planted))


def split(counts, rng):
    """Counts by population of two alleles, with the minor one's carriers divided."""
    minor, major = sorted(counts.T.astype(np.int64), key=np.sum)
    first = rng.multivariate_hypergeometric(minor, rng.integers(1, minor.sum()))
    return np.column_stack([major, first, minor - first])


def sites_like(sites, counts, contig, position):
    return tri.Sites(
        counts,
        populations=sites.populations,
        contig=contig,
        position=position,
        polarised=sites.polarised,
        sampling=sites.sampling,
    )


def with_pairs_as_sites(data):
    is_chosen = (data.neighbours.distance >= 11) & (data.neighbours.distance <= 19)
    pairs = data.neighbours[is_chosen]
    return dataclasses.replace(
        data,
        sites=sites_like(data.sites, pairs.counts, pairs.contig, pairs.position),
        four_allele_sites=None,
        neighbours=data.neighbours[~is_chosen],
    )


def in_release(name, paths):
    data = tri.read_dataset(paths)
    real = tested(data, 1)
    scaled = real.standard_error * math.sqrt(real.num_sites)
    label = f"{name}: standard error × √sites, at {real.num_sites:,} sites"
    yield label, f"{scaled:.2f}", "at most 0.7", scaled <= 0.7
    for seed, share in enumerate((0.03, 0.06, 0.1), 1):
        num_planted = round(real.num_sites * share / (1 - share))
        mixed, planted = with_split_alleles(
            data, num_planted, np.random.default_rng(seed)
        )
        result = tested(mixed, seed)
        truth = np.mean([place in planted for place in places(result)])
        low, high = result.confidence_interval
        yield (
            f"{name}: rare alleles split in two",
            f"{result.simultaneous_fraction:.3f} ({low:.3f} to {high:.3f})",
            f"covers {truth:.3f}",
            Outcome(result, truth).is_covered,
        )


def unless_too_few(data, seed):
    try:
        return [Outcome(tested(data, seed), 0)]
    except ValueError as error:
        if "too few" not in str(error):
            raise
        return []


def pairs_in_genes(paths):
    outcomes = []
    for seed, path in enumerate(paths, 1):
        data = with_pairs_as_sites(tri.read_dataset(path))
        outcomes += unless_too_few(data, seed)
    yield Run("Pairs 11 to 19 bases apart, by gene", tuple(outcomes)).row()
    refused = len(paths) - len(outcomes)
    yield "Genes refused for too few sites", f"{refused} of {len(paths)}", "", True
    found = [x.is_found for x in outcomes if not x.is_withheld]
    yield (
        "False verdicts, among the genes that got one",
        f"{sum(found)} of {len(found)}",
        "no more than chance gives",
        bool(found) and not is_past_chance(found, None, 100 * LEVEL),
    )


def with_shuffled_counts(path, rng, output):
    """An export whose substitutions have swapped counts, so none is simultaneous."""
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
        header, *rows = csv.reader(file)
    alleles = [header.index("Reference"), header.index("Alternate")]
    table = np.array([row for row in rows if all(len(row[i]) == 1 for i in alleles)])
    moved = [re.match("Allele|Homoz|Hemiz|Source|Filter", x) is not None for x in header]
    table[:, moved] = rng.permutation(table[:, moved])
    with open(output, "w", newline="") as file:
        csv.writer(file).writerows([header, *table.tolist()])
    return output


def small_genes():
    """With 30 sites, a score learnt from the controls alone would fit them best."""
    outcomes = []
    for path in SMALL_GENES:
        for seed in seeds(60):
            with tempfile.TemporaryDirectory() as folder:
                rng = np.random.default_rng(seed)
                shuffled = with_shuffled_counts(path, rng, f"{folder}/export.csv")
                outcomes += unless_too_few(tri.read_dataset(shuffled), seed)
    yield percent("Small genes, shuffled: false", [x.is_found for x in outcomes], high=7)


def real_exports():
    if not PUBLIC_DATA.is_dir():
        yield "gnomAD's exports", "skipped: the public data files are absent", "", True
        return
    genes = []
    for version in (4, 2):
        paths = sorted((EXPORTS / f"v{version}").iterdir())
        yield from in_release(f"gnomAD {version}", paths)
        genes += paths
    yield from pairs_in_genes(genes)
    yield from small_genes()
