"""The estimator that takes its null from the data, and what its witnesses share."""
