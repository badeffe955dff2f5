# Uncertainty sampling: where the forecast of Y is least sure.
_target_: drstrat.dr_strat.adaptive.densities.DoubtDensity
