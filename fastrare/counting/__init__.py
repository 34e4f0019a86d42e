"""Plain Monte Carlo at full speed. It imports up to `results`."""
