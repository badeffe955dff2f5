# @package _global_
# Is a backend, a density, a forecaster or a setting any good? It meets the controls on six problems, in a few minutes.
defaults:
  - override /backend: dr_adaptive

task: sampling_bench
suite:
  problems: [plane_noisy, series, parabola_sites, parabola_mean, turbine_root, turbine_fatigue]
  controls: [backend=sobol]   # beside the default backend and crude sampling, which are always there
hydra:
  sweeper:
    params:
      seed: range(3)
