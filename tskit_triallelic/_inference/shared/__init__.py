"""What the tests and the fit share: nulls, site likelihoods and the mixture."""
