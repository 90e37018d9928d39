"""The chances of sites under given sums, and the mixture."""
