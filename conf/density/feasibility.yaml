# Expected feasibility.
_target_: drstrat.dr_strat.adaptive.densities.FeasibilityDensity
width: 2.0   # of the band on each side of the threshold, in predicted deviations
