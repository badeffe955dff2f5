# Multilevel Monte Carlo. See docs/methods/multilevel.md.
_target_: drstrat.MLMC
target: mean            # mean | variance | sigma | scalarization
target_variance: null   # null spends the budget, or without one, matches 1,000 plain runs
covariance: delta       # of the mean and sigma: delta | pearson | lift | bootstrap
resamples: 100          # for the bootstrap
allocation: numerical   # or analytic
pilot: 20               # the first samples of each term
iterate: true           # false allocates once, from the pilot
max_rounds: 40
growth: 2.0             # the most by which a round multiplies a term's samples
caution: 1.0            # the margin on a term's variance is caution / √N; twice that on fourth moments
weights: false          # learn a weight for each level
cost_limit: null        # refuse a dearer target; null is the budget, or else 100,000 finest runs
max_runs: 5000000       # refuse a target that needs more runs
# For binned or continuous inputs:
ambiguity: ${ambiguity}
balance: ${balance}
outer: ${outer}
defensive: 0.15         # the share of each round that ignores what the earlier ones showed
