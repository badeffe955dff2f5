# @package _global_
# Example 1 of the tree-strata paper: three normal inputs, and a failure probability near 1%.
defaults:
  - override /backend: default_continuous

problem:
  _target_: drstrat.problems.tree_example1
  threshold: 17.9   # null estimates the mean of Y
