"""DR-strat: the runs that minimize the worst-case variance.

Start at `min_max` for fixed strata, and at `adaptive.chooser` for the method that learns as it goes.
"""
