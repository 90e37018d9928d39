"""Branch sums against PhaseGen's exact moments, stored by data/make_phasegen.py."""

import demes
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tskit_triallelic as tri

from ..simulate import two_epochs

NUM_BATCHES = 20
TREES_PER_BATCH = 1000
# Student's t with 19 degrees of freedom passes this in one of 20 moments 0.2% of
# the time.
MAX_STANDARD_ERRORS = 5


def pooled(array, num_populations):
    """Add the cells in which each allele has the same count over all populations."""
    counts = np.indices(array.shape).reshape(-1, num_populations, array.size).sum(axis=1)
    result = np.zeros(counts.max(axis=1) + 1)
    np.add.at(result, tuple(counts), array.ravel())
    return result


def second_moments(sums):
    """E[L_i L_j], for the length L_i of the branches above i of the pooled genomes."""
    n = sum(sums.sample_sizes)
    nested, nonnested, basal, same_branch = (
        pooled(array, len(sums.sample_sizes))
        for array in (sums.nested, sums.nonnested, sums.basal, sums.same_branch)
    )
    result = np.zeros((n + 1, n + 1))
    for i in range(1, n):
        for j in range(1, n):
            apart = basal[i] if i + j == n else nonnested[i, j]
            in_line = 2 * same_branch[i] if i == j else nested[abs(i - j), min(i, j)]
            result[i, j] = 2 * apart + in_line
    return result


def test_two_epochs(reference):
    case = reference("phasegen")["two_epochs"]
    graph = two_epochs(case["recent_size"], case["ancient_size"], case["time"])
    sums = tri.expected_branch_sums(graph, case["genomes"] // 2, method="exact")
    assert_allclose(sums.single, case["first"], rtol=1e-11)
    assert_allclose(second_moments(sums), case["second"], rtol=1e-11)


def largest_deviation(case, lineage_moves):
    """How far the worst simulated moment is from PhaseGen's, in standard errors."""
    builder = demes.Builder()
    for name, size in case["sizes"].items():
        builder.add_deme(name, epochs=[{"start_size": size}])
    for start, end, rate in lineage_moves:
        # demes follows migrants forwards in time, against the lineages.
        builder.add_migration(source=end, dest=start, rate=rate)
    graph = builder.resolve()
    individuals = {name: genomes // 2 for name, genomes in case["genomes"].items()}

    def flat(first, second):
        return np.append(first[1:-1], np.array(second)[1:-1, 1:-1])

    batches = []
    for seed in range(1, NUM_BATCHES + 1):
        sums = tri.expected_branch_sums(
            graph,
            individuals,
            num_replicates=TREES_PER_BATCH,
            random_seed=seed,
            num_workers=1,
        )
        batches.append(flat(pooled(sums.single, 2), second_moments(sums)))
    error = np.std(batches, axis=0, ddof=1) / np.sqrt(NUM_BATCHES)
    difference = np.mean(batches, axis=0) - flat(case["first"], case["second"])
    return np.abs(difference / error).max()


def test_two_demes_with_migration(reference):
    case = reference("phasegen")["two_demes"]
    assert largest_deviation(case, case["lineage_moves"]) < MAX_STANDARD_ERRORS


@pytest.mark.parametrize("mistake", ["reversed", "halved", "doubled"])
def test_wrong_migration_would_be_noticed(reference, mistake):
    case = reference("phasegen")["two_demes"]
    moves = case["lineage_moves"]
    wrong = {
        "reversed": [(end, start, rate) for start, end, rate in moves],
        "halved": [(start, end, rate / 2) for start, end, rate in moves],
        "doubled": [(start, end, rate * 2) for start, end, rate in moves],
    }
    assert largest_deviation(case, wrong[mistake]) > MAX_STANDARD_ERRORS
