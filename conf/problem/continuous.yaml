# @package _global_
# Your own continuous inputs. Add a simulator.
defaults:
  - override /backend: default_continuous

problem:
  _target_: drstrat.ContinuousProblem
  inputs: null    # {load: {family: weibull, c: 2, mean: 10}, ...}, or observed rows: {path: FILE, columns: [a, b]}
  output:         # with all null, the mean of Y is estimated
    above: null
    below: null
    quantile: null
    return_period: null
    runs_per_year: null
    of: null
    wohler: null
    lifetime_cycles: null
    equivalent_cycles: null
    extrapolate: null   # gev | gumbel | none, for a quantile beyond the runs; null decides from them
    unit: null
  costs: null         # of one run at each level, from the coarsest, if the simulator has cheaper levels
  quantities: null    # several outputs in place of that, by name
  correlation: null   # of the inputs: a matrix, or {a: {b: 0.5}}
  copula: null        # or else {family: gaussian, correlation: ...}
  models: null        # several input models by name: {front: {parameters: {mean_speed: 10}}, mast: {path: FILE}}
  rows: null          # the only inputs that can be run: {path: FILE, density: COLUMN}
  rough_probability: 0.01              # a guess that only sizes the pilot
  name: continuous
