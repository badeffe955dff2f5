# @package _global_
# Is an acquisition any good? It meets log_ei and the controls on four problems, in a few minutes.
task: bench
hydra:
  sweeper:
    params:
      acquisition: ucb
      seed: range(5)
