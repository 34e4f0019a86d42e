"""Work is counted in steps of interval arithmetic, each of which takes about 5 ns."""

FIRST_EFFORT, MOST_EFFORT = 1e6, 4.2e9  # of a sieve
FAIR_EFFORT = 1e7  # of a paving or a tilt, before it may be given up for another
NORMAL_STEPS = 0.2  # for each normal of a plain sample
