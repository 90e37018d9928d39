"""Tests, fits and comparisons, built on the sources and the readers."""
