# @package _global_
# For +experiment=adaptive_ablation. The forecast sees only the uncertain inputs.
backend:
  learn_from: uncertain
