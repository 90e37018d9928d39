"""Branch sums, spectra and mutations on tree sequences."""
