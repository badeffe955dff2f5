# Bayesian optimization of the strata's cuts, for the least worst-case variance. It never does worse than the given.
_target_: drstrat.optimized_strata
_partial_: true
acquisition: ${acquisition}
surrogate: ${surrogate}
count: null       # null keeps the problem's number of strata
evaluations: 40   # the most sets of strata whose min-max is solved
batch_size: 1     # chosen from each fit
