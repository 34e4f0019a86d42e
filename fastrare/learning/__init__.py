"""One posterior over a black box, and the one loop that learns it and corrects it by true calls."""
