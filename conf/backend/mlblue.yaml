# The multilevel best linear unbiased estimator of the mean. See docs/methods/multilevel.md.
_target_: drstrat.MLBLUE
target_variance: null   # null spends the budget, or without one, matches 1,000 plain runs of a built-in problem
pilot: 20               # samples of every level
cost_limit: null        # refuse a dearer target; null is the budget, or else 100,000 finest runs
max_runs: 2000000
# For binned or continuous inputs:
ambiguity: ${ambiguity}
balance: ${balance}
outer: ${outer}
defensive: 0.15         # the share of each round that ignores what the earlier ones showed
