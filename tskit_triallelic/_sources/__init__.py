"""The three ways to make branch sums: solve, simulate, or read off trees."""
