# The deviation of g: the least variance, if the forecast is right.
_target_: drstrat.dr_strat.adaptive.densities.OptimalDensity
