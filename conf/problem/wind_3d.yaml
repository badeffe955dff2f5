# @package _global_
# The tree-strata paper's wind laws for 3 inputs. The response is a stand-in formula.
defaults:
  - override /backend: default_continuous

problem:
  _target_: drstrat.problems.wind_3d
  threshold: 2.45   # null estimates the mean of Y
