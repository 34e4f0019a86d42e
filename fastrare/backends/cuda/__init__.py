"""The GPU back end: a graph is written as CUDA source, and compiled at run time."""
