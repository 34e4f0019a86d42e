"""Estimates and results as plain data, with modes, tails and the report. It imports up to `definition`."""
