# The root of the event's chance, as in importance sampling with no control variate.
_target_: drstrat.dr_strat.adaptive.densities.RootChanceDensity
