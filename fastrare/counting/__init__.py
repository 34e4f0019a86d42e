"""Golden runs: plain Monte Carlo on the engine, through a sieve, or on g itself."""
