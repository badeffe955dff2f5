# A Gaussian process with noise that varies.
_target_: drstrat.regression.forecaster.GPForecaster
