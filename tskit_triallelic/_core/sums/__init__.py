"""`BranchSums`, and its mathematics."""
