# @package _global_
# Your own levels, from the coarsest to the finest.
defaults:
  - override /backend: mlmc

problem:
  _target_: drstrat.MultilevelProblem
  name: multilevel
  levels: null      # dotted names of functions; null if a simulator takes {level}
  costs: null       # of one run at each level
  inputs: null      # {load: {family: norm}, ...}; null if each run's seed holds all randomness
  output:
    of: null        # which is Y, if the simulator gives several outputs by name
  alpha: 3.0
  design: null      # the rest is for design variables, and task=optimize
  bounds: null
  start: null
  objective: {statistic: mean}
  constraints: []   # such as [{statistic: scalarization, offset: 5, levels: [...]}]
