"""Normalising flows as proposals."""
