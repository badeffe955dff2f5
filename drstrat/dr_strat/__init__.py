"""DR-strat: the runs for each fixed stratum that minimize the worst-case variance. Start at `min_max`."""
