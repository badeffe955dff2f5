# @package _global_
# The verdict on the whole suite. It takes hours of CPU time, so give it hydra/launcher=joblib or slurm.
task: bench
suite:
  problems: [allocation_cuts, problem18, allocation_plain, strata, strata_noisy, strata_boxes, rosenbrock, strata_large]
hydra:
  sweeper:
    params:
      acquisition: ucb,pi,thompson,q_log_nei,max_value_entropy,knowledge_gradient,predictive_entropy,joint_entropy
      seed: range(20)
