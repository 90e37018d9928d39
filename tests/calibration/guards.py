"""python -m tests.calibration.guards [check ...]

Why each number in `thresholds.py` is there. A check runs the same data sets with the
number as it is, and with it disabled. Its row is met if at most a fifth of them go
wrong with the number, and more than that without. Two checks read the public data.
"""

import dataclasses
import functools
import math
from unittest import mock

import numpy as np

import tskit_triallelic as tri
from tskit_triallelic._inference.evidence import thresholds

from .. import sections, simulate
from . import drawn, forests, worlds
from .rates import seeds

CHECKS = {}
MOST_WRONG = 0.2
ENDLESS = 10**9  # for a number that must be whole
DIALLELIC_PER_SITE = 300


def false_verdicts(result, truth):
    return truth == 0 and result.verdict in ("simultaneous", "excess")


def wrong_answers(result, truth):
    low, high = result.confidence_interval
    return result.verdict != "withheld" and not low <= truth <= high


def withheld(result, _):
    return result.verdict == "withheld"


def wrong_or_withheld(result, truth):
    return withheld(result, truth) or wrong_answers(result, truth)


def needless_warnings(result, _):
    return bool(result.warnings)


def missed(result, _):
    return result.verdict != "simultaneous"


def check(goes_wrong, num_sets, **disabled):
    """The scenario takes a seed, and returns a test to run and the true share."""

    def register(scenario):
        @functools.wraps(scenario)
        def rows():
            cases = [scenario(seed) for seed in seeds(num_sets)]

            def num_wrong():
                return sum(goes_wrong(run(), truth) for run, truth in cases)

            kept, most = num_wrong(), math.floor(MOST_WRONG * len(cases))
            for name, value in disabled.items():
                with mock.patch.object(thresholds, name, value):
                    without = num_wrong()
                yield (
                    f"{scenario.__name__}: {goes_wrong.__name__.replace('_', ' ')}",
                    f"{kept} of {len(cases)}, and {without} with {name} = {value:g}",
                    f"at most {most}, and more without",
                    kept <= most < without,
                )

        rows.disabled = disabled
        CHECKS[scenario.__name__] = rows
        return rows

    return register


def counts_test(data, null, seed, **options):
    options |= {"num_bootstraps": 199, "random_seed": seed}
    if null is not None:
        options["mutation_model"] = drawn.MODEL
    return functools.partial(tri.likelihood_ratio_test, data, null, **options)


def growth():
    return drawn.sums_of(worlds.african)


def constant():
    return drawn.sums_of(worlds.constant)


def spectrum_for(sums, num_sites):
    return DIALLELIC_PER_SITE * num_sites * sums.diallelic_spectrum()


def clean(sums, num_sites, rng, share=0.0):
    sites = drawn.sites(sums, num_sites, rng, share)
    return drawn.dataset(sites, spectrum_for(sums, num_sites), rng)


def from_world(world, seed, num_sites, share=0, num_trees=600, n=40):
    sampler = worlds.Sampler(world, n, num_sites, num_trees)
    ((data, is_planted),) = sampler.datasets(seed, [share])
    return data, is_planted.mean()


def rarest(sites):
    return sites.counts.sum(axis=1).min(axis=1)


@check(false_verdicts, 10, CLEAR=math.inf)
def few_sites_and_wrong_null(seed):
    data = clean(growth(), 200, np.random.default_rng(seed))
    return counts_test(data, constant(), seed), 0


def mixed(parts, shares, num_sites, rng):
    """Loci of several kinds, with these shares of both kinds of site."""
    sizes = rng.multinomial(num_sites, shares)
    sites = [drawn.sites(*x, rng) for x in zip(parts, sizes, strict=True)]
    spectrum = np.dot(shares, [spectrum_for(sums, num_sites) for sums in parts])
    return drawn.dataset(drawn.joined(*sites), spectrum, rng)


@check(withheld, 3, TRIFLE=0)
def slight_misfit(seed):
    """So many sites that a bias of 0.005 is clear."""
    rng = np.random.default_rng(seed)
    data = mixed([growth(), constant()], [0.98, 0.02], 120_000, rng)
    return counts_test(data, growth(), seed), 0


@check(wrong_answers, 5, SPOILS_ESTIMATE=math.inf)
def true_signal_and_wrong_null(seed):
    data = clean(growth(), 3000, np.random.default_rng(seed), 0.5)
    return counts_test(data, constant(), seed), 0.5


@check(false_verdicts, 10, POOR_FIT=0)
def table_and_wrong_null(seed):
    sites = drawn.sites(growth(), 3000, np.random.default_rng(seed))
    return counts_test(sites, constant(), seed), 0


@check(false_verdicts, 5, CLEAR_PLACEBO=math.inf)
def unmutated_branches(seed):
    sampler = worlds.Sampler(worlds.HARDER["recapitated"], 40, 600, 600)
    ((ts, _),) = sampler.tree_sequences(seed, [0])
    return counts_test(ts, ts, seed), 0


@check(missed, 5, FEWEST_PAIRS=0)
def few_pairs(seed):
    data, truth = from_world(worlds.World(rate=2e-7), seed, 1500, 0.1)
    chosen = np.random.default_rng(seed).random(len(data.neighbours)) < 0.001
    data = dataclasses.replace(data, neighbours=data.neighbours[chosen])
    return counts_test(data, None, seed), truth


def linked_sites(seed, gap):
    """Twenty regions of sites ``gap`` bases apart, with shares of 0.3 on average."""
    rng = np.random.default_rng(seed)
    regions = [drawn.sites(growth(), 200, rng, x) for x in rng.choice([0, 0.6], 20)]
    sites = drawn.joined(*regions)
    return tri.Sites(sites.counts, sites.alleles, position=gap * np.arange(len(sites)))


@check(wrong_answers, 20, CLOSE=0, MANY_CLOSE=math.inf)
def linked_without_blocks(seed):
    return counts_test(linked_sites(seed, 1000), growth(), seed), 0.3


@check(wrong_answers, 20, MERGED_BLOCKS=ENDLESS)
def short_blocks(seed):
    sites = linked_sites(seed, 20_000)
    return counts_test(sites, growth(), seed, block_size=200_000), 0.3


@check(wrong_answers, 20, MANY_UNREACHED=math.inf)
def null_of_few_trees(seed):
    sites = drawn.sites(constant(), 100, np.random.default_rng(seed))
    return counts_test(sites, simulate.trees(20, 3e3, seed), seed), 0


@check(withheld, 5, MANY_UNEXPLAINED=thresholds.MANY_UNREACHED)
def true_trees_at_a_high_rate(seed):
    """Third mutations put some sites at odds even with their true trees."""
    ts = simulate.trees(15, 3e4, seed, 1.5e-6)
    options = {"num_bootstraps": 199, "random_seed": seed}
    return functools.partial(tri.local_tree_test, ts, **options), 0


@check(withheld, 5, SHIFT_PER_THIRD_MUTATION=math.inf)
def some_third_mutations(seed):
    """About a tenth of the sites have one, which 300 sites cannot notice."""
    world = worlds.World(worlds.constant, 1.2e-8)
    data, _ = from_world(world, seed, 300, num_trees=300)
    return counts_test(
        data.sites, constant(), seed, mutation_rate=world.rate, block_size=500
    ), 0


@check(needless_warnings, 5, MANY_THIRD_MUTATIONS=0)
def hardly_any_third_mutations(seed):
    data = clean(growth(), 300, np.random.default_rng(seed))
    return counts_test(data, growth(), seed), 0


def with_false_singletons(sums, num_sites, rng, false_share, share=0.0):
    """A false singleton at a diallelic site makes it triallelic."""
    spectrum = spectrum_for(sums, num_sites)
    n = len(spectrum) - 1
    true = drawn.sites(sums, num_sites, rng, share)
    odds = false_share / (1 - false_share)
    num_false = rng.poisson(odds * (true.counts[:, 0, 1:] == 1).sum())
    b = rng.choice(n - 1, num_false, p=spectrum[:-2] / spectrum[:-2].sum())
    alleles = rng.permuted(np.tile(list("ACGT"), (num_false, 1)), axis=1)[:, :3]
    false = tri.Sites(np.c_[n - b - 1, b, np.ones_like(b)], alleles)
    return drawn.dataset(drawn.joined(true, false), spectrum, rng, odds * spectrum[1])


@check(wrong_or_withheld, 5, COMPARED_COUNTS=0)
def false_singletons(seed):
    data = with_false_singletons(constant(), 3000, np.random.default_rng(seed), 0.6)
    return counts_test(data, None, seed), 0


@check(missed, 10, FEW_FALSE=0)
def few_false_singletons(seed):
    rng = np.random.default_rng(seed)
    data = with_false_singletons(growth(), 3000, rng, 0.025, 0.1)
    return counts_test(data, None, seed), 0.1


def filtered(sums, num_sites, rng, kept, of_diallelic=True):
    """``kept`` is the chance that an allele of 1, 2, ... copies passes a filter."""
    spectrum = spectrum_for(sums, num_sites)
    chance = np.ones(len(spectrum))
    chance[1 : 1 + len(kept)] = kept
    sites = drawn.sites(sums, num_sites, rng)
    if not of_diallelic:
        is_kept = rng.random(num_sites) < chance[rarest(sites)]
        return drawn.dataset(sites[is_kept], spectrum, rng)
    is_kept = rng.random(num_sites) < chance[sites.counts[:, 0]].prod(axis=1)
    return drawn.dataset(sites[is_kept], spectrum * chance * chance[::-1], rng)


@check(wrong_or_withheld, 5, THIN_CLASS=0)
def filtered_singletons(seed):
    data = filtered(growth(), 2000, np.random.default_rng(seed), [0.1])
    return counts_test(data, None, seed), 0


@check(wrong_or_withheld, 5, PLATEAU=ENDLESS)
def leaky_frequency_filter(seed):
    data = filtered(constant(), 2000, np.random.default_rng(seed), [0.01] * 3)
    return counts_test(data, None, seed), 0


@check(wrong_or_withheld, 5, THIN_THIRD_ALLELES=0)
def filtered_third_alleles(seed):
    data = filtered(growth(), 2000, np.random.default_rng(seed), [0.1], False)
    return counts_test(data, None, seed), 0


@check(false_verdicts, 1, UNSEEN_FILTER=0)
def harsh_filter(seed):
    """Real calls with almost no singleton third alleles. The truth is taken to be 0."""
    data = tri.read_dataset(simulate.PUBLIC_DATA / "1kg_sites_only.vcf.gz")
    return counts_test(data, None, seed), 0


@check(wrong_answers, 5, UNSEEN_ERROR=0)
def unlike_loci(seed):
    """One site in fifty is on a star-like tree, which a history cannot show."""
    parts = [growth(), drawn.sums_of(forests.star)]
    data = mixed(parts, [0.98, 0.02], 40_000, np.random.default_rng(seed))
    return counts_test(data, None, seed), 0


@check(wrong_or_withheld, 5, FEW_WRONG=math.inf)
def wrong_ancestors(seed):
    """They are twice as common at triallelic sites, which mutate faster."""
    rng = np.random.default_rng(seed)
    sites = simulate.with_wrong_ancestors(drawn.sites(growth(), 5000, rng), 0.06, rng)
    spectrum = spectrum_for(growth(), 5000)
    data = drawn.dataset(sites, 0.97 * spectrum + 0.03 * spectrum[::-1], rng)
    return counts_test(data, None, seed), 0


def without_pairs(ts):
    return dataclasses.replace(tri.read_dataset(ts), neighbours=None)


@check(withheld, 5, RARE_CLASSES=ENDLESS)
def scattered_common_alleles(seed):
    ts = simulate.trees(150, 5e5, seed, 2e-7, drawn.MODEL)
    return counts_test(without_pairs(ts), None, seed), 0


@check(false_verdicts, 5, MANY_DIALLELIC=math.inf)
def dense_variation(seed):
    ts = simulate.trees(10, 5e4, seed, 5e-6, drawn.MODEL)
    return functools.partial(tri.excess_test, ts), 0


# With this value of STRONGEST, no site is taken out.
@check(false_verdicts, 1, STRONGEST=-ENDLESS, MOST_INFERRED_FROM_STRONGEST=math.inf)
def three_odd_sites(seed):
    """Real calls, whose signal goes when their columns are joined into diploids."""
    path = simulate.PUBLIC_DATA / "mosquito_fourfold.vcf.gz"
    return functools.partial(tri.haplotype_test, path, random_seed=seed), 0


if __name__ == "__main__":
    sections.run(list(CHECKS.values()), "Guard")
