# @package _global_
# Example 2 of the tree-strata paper: four normal inputs, and a failure probability near 1%.
defaults:
  - override /backend: default_continuous

problem:
  _target_: drstrat.problems.tree_example2
  threshold: 18.9   # null estimates the mean of Y
