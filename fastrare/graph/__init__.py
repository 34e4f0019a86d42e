"""g as a graph: nodes, the tracer, the formula parser, and passes over graphs."""
