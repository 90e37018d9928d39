"""Every number that decides whether a doubt is raised, or how far it reaches.

Each names the slow check, in ``tests/calibration``, that fails without it. A question
mark means that the check uses the number, but is not known to fail without it.
"""

# A shift in λ that is too small to withhold anything (guards.slight_misfit)
TRIFLE = 0.01
# A shift that spoils even a sure rejection (guards.true_signal_and_wrong_null)
SPOILS_ESTIMATE = 0.05
# The standard errors that make a sign clear (guards.few_sites_and_wrong_null)
CLEAR = 3
# The standard errors that make a placebo clear (guards.unmutated_branches)
CLEAR_PLACEBO = 2
# The fewest pairs that can be the null (guards.few_pairs)
FEWEST_PAIRS = 1000
# The p-value at which the mixture fits poorly (guards.table_and_wrong_null)
POOR_FIT = 0.01

# The bases within which sites may be linked (guards.linked_without_blocks)
CLOSE = 10_000
# The share of such sites that calls for blocks (guards.linked_without_blocks)
MANY_CLOSE = 0.25
# The blocks that are joined to look for longer linkage (guards.short_blocks)
MERGED_BLOCKS = 8

# The share of sites that a null's trees may never reach (guards.null_of_few_trees)
MANY_UNREACHED = 0.05
# The share that may disagree with their trees (guards.true_trees_at_a_high_rate)
MANY_UNEXPLAINED = 0.15
# One site's error times this is a history's least error (guards.unlike_loci)
UNSEEN_ERROR = 0.012
# The share of wrong ancestors past which none are used (guards.wrong_ancestors)
FEW_WRONG = 0.005
# The divergence per site of a jagged diallelic spectrum (verdicts.no_pairs?)
JAGGED = 0.02
# The rarest counts, on which that is judged (guards.scattered_common_alleles)
RARE_CLASSES = 20

# The share of third mutations worth a warning (guards.hardly_any_third_mutations)
MANY_THIRD_MUTATIONS = 0.05
# That share times this is how far λ may be too low (guards.some_third_mutations)
SHIFT_PER_THIRD_MUTATION = 0.3
# The share of variable positions that spoils the excess test (guards.dense_variation)
MANY_DIALLELIC = 0.2

# The run of counts whose transitions are compared (guards.false_singletons)
COMPARED_COUNTS = 8
# The share of false alleles that is best left in (guards.few_false_singletons)
FEW_FALSE = 0.04
# That share times this is how far λ may be wrong (verdicts.no_null?)
SHIFT_PER_FALSE_SHARE = 0.15

# A count with under this share of a higher one is thin (guards.filtered_singletons)
THIN_CLASS = 0.8
# The run of higher counts that it is also held to (guards.leaky_frequency_filter)
PLATEAU = 5
# Third alleles under this share of those due are thin (guards.filtered_third_alleles)
THIN_THIRD_ALLELES = 0.6
# The standard errors that the tail of such a filter may add (guards.harsh_filter)
UNSEEN_FILTER = 2

# The strongest sites, without which a rejection is tried (guards.three_odd_sites)
STRONGEST = 3
# The most simultaneous sites that those may stand for (guards.three_odd_sites)
MOST_INFERRED_FROM_STRONGEST = 30
# The most that a class may be enriched for simultaneous sites (haplotypes.planted?)
MOST_ENRICHED = 10
# The fewest controls of each kind that a site's class needs (haplotypes.level?)
FEWEST_CONTROLS = 20
# The power of their shared length that weights single alleles (haplotypes.planted?)
YOUTH = 0.15

# One site's standard error at which labels say nothing (populations.shuffled_labels)
UNINFORMATIVE = 2
# This over n is how far λ may be too low without genotypes (populations.by_population)
ON_ONE_BRANCH = 5
