"""The haplotype test: who carries the two alleles, and not only how many."""
