"""The likelihood ratio test on allele counts, with a given null or with its own."""
