"""How methods call g: the budget, failed calls, the journal and workers."""
