"""The exact solver for one size history."""
