# @package _global_
# The NREL 5 MW turbine under TurbSim and OpenFAST; simulator=replay takes its shipped runs. See docs/guides/turbine.md.
defaults:
  - optional nrel5mw_simulator@simulator: ${simulator}
  - override /backend: dr_adaptive

problem:
  _target_: drstrat.problems.nrel5mw
  simulator: ${simulator}
  ask: null         # null is [tip, root, fatigue]; also tower_fatigue, power, fifty_year_tip and fifty_year_root
  farm: false       # true takes 36 positions with wake-added turbulence
  inputs: null      # laws that replace the usual ones, by name
  models: null      # your own sites: {hill: {parameters: {mean_speed: 9, iref: 0.16, mean_shear: 0.1}}}
  output: null      # your own quantity in place of ask: {of: tower, above: 100000}
  quantities: null  # or several, by name
  costs: null       # of each of simulator.fidelity; null takes the measured ones
