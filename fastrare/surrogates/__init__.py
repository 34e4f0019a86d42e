"""Cheap stand-ins for g, fitted to the calls so far."""
