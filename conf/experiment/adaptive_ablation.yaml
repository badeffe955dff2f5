# @package _global_
# Adaptive DR-strat with one part taken out, or with another density, by seeds.
defaults:
  - override /problem: wind_site
  - override /backend: dr_adaptive

report: false
hydra:
  sweeper:
    params:
      +variant: full,no_min_max,no_other_inputs,no_learning,even,doubt,root_chance,misclassification,feasibility
      seed: range(5)
