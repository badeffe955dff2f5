# @package _global_
# The fewest agents for which the worst forecast meets the service level. It needs the extra [ciw].
defaults:
  - override /backend: dr_adaptive
  - override /optimizer: regression

task: optimize
problem:
  _target_: drstrat.problems.call_centre_staffing
  threshold: 0.2   # a peak is bad if a larger share of its callers hangs up
  chance: 0.05     # the largest probability of a bad peak that is allowed
  workers: 1       # runs at once
