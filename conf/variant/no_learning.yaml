# @package _global_
# For +experiment=adaptive_ablation. No forecast is fitted.
backend:
  learn_from: nothing
