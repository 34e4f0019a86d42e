"""The journal: its database, the check that it is of the same model, and the replay of its calls."""
