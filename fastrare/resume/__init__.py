"""Takes a method's run up again from its journal: with a larger budget, or where replay fails."""
