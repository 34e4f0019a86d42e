"""A Gaussian process for each output, on the inputs and the scale that suit it best."""
