# Your own table, with a row for each support point: x, stratum, mean, p_NAME, ...
_target_: drstrat.problems.table
path: null
output:           # only for a simulator that returns Y rather than g itself
  _target_: drstrat.Output
  above: null
  below: null
  quantile: null   # or a quantile of Y, such as 0.999
  return_period: null
  runs_per_year: null
costs: null       # of one run at each level, from the coarsest, if the simulator has cheaper levels
read:             # only for a file whose layout is not recognized
  encoding: null
  delimiter: null
  decimal: null
  header_line: null
  sheet: null
