"""Proposals, weights and two-phase estimates. It imports up to `mcmc`."""
