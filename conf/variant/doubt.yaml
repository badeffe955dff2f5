# @package _global_
# For +experiment=adaptive_ablation. With density=doubt.
defaults:
  - override /density: doubt
