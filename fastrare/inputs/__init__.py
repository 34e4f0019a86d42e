"""Random inputs: their distributions and correlation, as maps from standard normal space."""
