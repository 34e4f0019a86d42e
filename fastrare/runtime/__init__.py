"""How methods reach g: budget, failed calls, journal and workers. It imports up to `definition`."""
