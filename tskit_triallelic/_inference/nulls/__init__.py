"""The kinds of null. Each gives its branch sums for a sampling, or refuses."""
