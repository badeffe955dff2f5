# @package _global_
# How often does a call centre lose over a fifth of its callers? Ciw simulates it, and needs the extra [ciw].
defaults:
  - override /backend: dr_adaptive

problem:
  _target_: drstrat.problems.call_centre
  threshold: 0.2   # null estimates the mean share
  workers: 1       # runs at once
