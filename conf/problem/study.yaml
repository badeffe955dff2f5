# Your own measurements and earlier runs. Start a file of your own with `defaults: [study, _self_]`; see docs/guides/data.md.
_target_: drstrat.problems.study.study
name: study
input: null        # {name: wind_speed, low: 4, high: 24, step: 0.5, strata: 10}, or a list of such
models: null       # by name: {path: mast.csv, column: speed}, {path: site.tab} or {family: rayleigh, mean: 10}
output:            # with neither threshold, the mean of Y is estimated
  above: null
  below: null
  quantile: null   # or a quantile of Y, such as 0.999
  return_period: null
  runs_per_year: null
  of: null
  wohler: null
  lifetime_cycles: null
  equivalent_cycles: null
  extrapolate: null # gev | gumbel | none, for a quantile beyond the runs; null decides from them
  unit: null
costs: null         # of one run at each level, from the coarsest, if the simulator has cheaper levels
quantities: null   # several outputs in place of that: {blade: {of: flap, above: 46000}, fatigue: {of: flap_del, wohler: 10}}
pilot: null        # {path: runs.csv, input: speed, output: load} or {runs: 100}; see docs/guides/data.md
other_inputs: null # {path: runs.csv, input: speed, columns: [shear]}, or laws: {shear: {family: norm, scale: 0.1}}
confidence: 0.95   # of the set sizes that are taken from the data
