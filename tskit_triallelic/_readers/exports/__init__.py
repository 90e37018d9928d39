"""CSV files exported from the gnomAD browser."""
