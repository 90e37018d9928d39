"""What knows no genetics: checks, files, reports, kernels and workers."""
