defaults: [continuous, _self_]
inputs:
  speed: {family: rayleigh, mean: mean_speed, low: 3, high: 25}
  turbulence: {family: lognormal, mean: iref * (0.75 + 3.8 / speed), cov: 0.25}
  shear: {family: norm, loc: 0.2, scale: 0.1}
models:
  turbines: {table: turbines.csv, name: turbine, plus_minus: {mean_speed: 0.5, iref: 0.01}}
output: {above: 6500}
