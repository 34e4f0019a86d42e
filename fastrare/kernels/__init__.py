"""Bindings to compiled code."""
