# @package _global_
# For +experiment=adaptive_ablation. With density=root_chance.
defaults:
  - override /density: root_chance
