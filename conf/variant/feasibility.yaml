# @package _global_
# For +experiment=adaptive_ablation. With density=feasibility.
defaults:
  - override /density: feasibility
