"""Stand-ins for g, behind `Surrogate`. It imports up to `importance`."""
