"""Asking for points and telling their outputs, for runs that are made elsewhere."""
