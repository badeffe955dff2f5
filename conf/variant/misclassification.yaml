# @package _global_
# For +experiment=adaptive_ablation. With density=misclassification.
defaults:
  - override /density: misclassification
