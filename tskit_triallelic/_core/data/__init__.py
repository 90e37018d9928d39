"""`Dataset`, its parts and `Sampling`."""
