# @package _global_
# For +experiment=adaptive_ablation. The runs are shared for the input models alone.
backend:
  robust: false
