# For an output that is a pass or a fail.
_target_: drstrat.ClassifierForecaster
