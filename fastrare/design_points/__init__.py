"""The search for design points, and the probability of their planes. It imports up to `results`."""
