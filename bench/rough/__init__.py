"""Endless fresh black boxes of the kinds that engineers write, and a study of methods on them."""
