# For many inputs of which few matter: a sparse prior finds those.
_target_: drstrat.SparseForecaster
