"""Plain data: what a method hands back, and the parts of a result."""
