"""The default method, in steps that each take a state and return the next."""
