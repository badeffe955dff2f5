# For thousands of runs: it learns from them all.
_target_: drstrat.VariationalForecaster
inducing: 400   # the runs that carry the fitted function
