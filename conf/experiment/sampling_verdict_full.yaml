# @package _global_
# The shipped backends, densities and forecasters, on the judging half and the real turbine. Give it hydra/launcher=joblib.
defaults:
  - override /backend: dr_adaptive

task: sampling_bench
suite:
  problems: [sphere_rare, wave_noisy, two_sided, sphere_many, parallel_sites, parallel_pass_fail, wave_lognormal,
             wave_mean, sphere_steps_sites, two_sided_student, wave_damage_sites,
             turbine_tip, turbine_root, turbine_fatigue, turbine_power]
  budgets: [80, 200]
  controls: [backend=sobol, backend=tree, backend=score_strata,
             density=feasibility, density=misclassification, density=root_chance, density=look_ahead, density=even,
             forecaster=sparse]
hydra:
  sweeper:
    params:
      seed: range(3)
