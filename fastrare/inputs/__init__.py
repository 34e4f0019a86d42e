"""Marginals and dependence: from standard normal space to the user's units."""
