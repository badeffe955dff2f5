defaults: [study, _self_]
input: {name: wind_speed, low: 4, high: 24, step: 1, strata: 5}
models:
  mast: {path: mast.csv, column: Speed, scale: 0.5144, missing: [-999]}
  ridge: {path: ridge.tab, radius: 0.03}
  iec: {family: rayleigh, mean: 10, radius: 0.02}
output: {above: 4700}
other_inputs:
  gust: {family: norm}
