# OptiTreeStrat with safeguards: a tree of strata, regrown before each batch. See docs/methods/tree-strata.md.
_target_: drstrat.OptiTreeStrat
pilot: null               # runs; null takes the rule 10 √(d (1 − P) / P), with P = problem.rough_probability
pilot_share: 0.15         # the most of the budget that the rule may take; 1 sets no limit
pilot_design: orthogonal  # or latin
pilot_spread: wide        # or even, or law
batches: 5
weight_power: 0.5         # batch b has the fixed weight b^weight_power
softness: 0.35            # how much the tree learns from near misses; 0 uses the indicator alone
bins: 80                  # of each input; cuts lie between bins
bandwidth: 0.4            # of the kernel regression, in normal scores
max_leaves: 24
min_to_learn: 5           # earlier runs on each side of a split
reduction_rate: 0.005     # stop when the best split lowers Σ p σ by less than this share
validation: 0.0           # the share of the runs held out for pruning; 0 does not prune
max_alpha: 0.01           # the largest cost of a leaf that pruning tries
defensive: 0.2            # the share of each batch allocated by probability alone
min_per_leaf: 2           # runs in each batch
latin: true               # a Latin hypercube within each leaf, for independent inputs
ambiguity: ${ambiguity}
balance: ${balance}
