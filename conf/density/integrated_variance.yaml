# A BoTorch acquisition as a density: where a run would most lessen the forecast's variance.
acquisition: botorch.acquisition.qNegIntegratedPosteriorVariance
points: 256   # the candidates at which it is evaluated
power: 0.5    # the best density goes with a deviation, and this acquisition with a variance
