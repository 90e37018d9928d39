"""Why a site was skipped, in the words that users see."""

from collections.abc import Mapping

FEW_LISTED = "fewer than three bases listed"
ONLY_INDELS = "only insertions or deletions listed"
FILTERED = "failed FILTER"
EXCLUDED = "in an excluded region"
NOT_INCLUDED = "outside the included regions"
OTHER_ANNOTATION = "an allele has another annotation"
CONTRADICTORY = "records contradict each other"
NO_COUNTS = "no genotypes, and no usable AC and AN"
FEW_CARRIED = "too few alleles carried by the samples"
MANY_CARRIED = "too many alleles carried by the samples"
CPG = "an allele would make a CpG"
NO_ANCESTOR = "ancestral allele unknown"
ANCESTOR_NOT_CARRIED = "ancestral allele not carried by the samples"


def without_ancestry(skipped: Mapping[str, int]) -> dict[str, int]:
    """The reasons that still apply when ancestors are not needed."""
    return {
        k: v for k, v in skipped.items() if k not in (NO_ANCESTOR, ANCESTOR_NOT_CARRIED)
    }
