defaults: [study, _self_]
input: {name: speed, low: 4, high: 24, step: 4}
models:
  calm: {family: rayleigh, mean: 7, radius: 0.03}
  windy: {family: rayleigh, mean: 11, radius: 0.03}
other_inputs: {gust: {family: norm}}
