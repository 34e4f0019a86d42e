"""Works out a run's failure modes, tails and sensitivities from its samples, with no new call."""
