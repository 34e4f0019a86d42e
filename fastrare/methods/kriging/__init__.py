"""Active learning of Gaussian processes: a method of its own, and the first step of `auto`."""
