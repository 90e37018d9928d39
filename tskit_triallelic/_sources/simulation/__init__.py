"""Branch sums from msprime trees, for any demography."""
