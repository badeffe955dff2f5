# @package _global_
# The tree-strata paper's wind laws for 5 inputs. The response is a stand-in formula.
defaults:
  - override /backend: default_continuous

problem:
  _target_: drstrat.problems.wind_5d
  threshold: 2.45   # null estimates the mean of Y
