"""Importance sampling: proposals, weights and their diagnostics, and the check for missed regions."""
