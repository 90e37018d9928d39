"""Joint branch sums for several demes, from forward moment equations."""
