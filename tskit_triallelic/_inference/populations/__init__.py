"""The population test: where the carriers of two rare alleles come from."""
