# @package _global_
# For +experiment=adaptive_ablation. With density=even.
defaults:
  - override /density: even
