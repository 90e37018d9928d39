"""Fitting a size history to diallelic and triallelic sites."""
