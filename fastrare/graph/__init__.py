"""g as a graph: its operations, tracing, formulas, and passes over it."""
