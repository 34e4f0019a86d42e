"""The GPU back end: a graph printed as CUDA, compiled at run time."""
