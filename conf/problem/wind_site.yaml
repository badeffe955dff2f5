# @package _global_
# The stand-in turbine of wind_3d, as a study: three models of the wind speed, with turbulence and shear as other inputs.
defaults:
  - override /backend: dr_adaptive

problem:
  _target_: drstrat.problems.wind_site
  threshold: 2.45   # null estimates the mean of Y
