"""The one door to g: budget, counts and failed runs."""
