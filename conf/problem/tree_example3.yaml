# @package _global_
# Example 3 of the tree-strata paper: ten normal inputs, and a failure probability near 1%.
defaults:
  - override /backend: default_continuous

problem:
  _target_: drstrat.problems.tree_example3
  threshold: 18.74   # null estimates the mean of Y
