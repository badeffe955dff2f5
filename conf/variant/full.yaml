# @package _global_
# For +experiment=adaptive_ablation. The method as it is.
{}
