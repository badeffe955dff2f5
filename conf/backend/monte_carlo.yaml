# Plain Monte Carlo on the finest level of a multilevel problem. See docs/methods/multilevel.md.
_target_: drstrat.MLMC
finest_only: true
target: mean            # mean | variance | sigma | scalarization
target_variance: null   # null spends the budget, or without one, makes 1,000 runs of a built-in problem
pilot: 20
cost_limit: null        # refuse a dearer target; null is the budget, or else 100,000 runs
max_runs: 5000000
# For binned or continuous inputs:
ambiguity: ${ambiguity}
balance: ${balance}
outer: ${outer}
defensive: 0.15         # the share of each round that ignores what the earlier ones showed
