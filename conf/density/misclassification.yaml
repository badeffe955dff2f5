# The chance of the wrong side of the threshold, from the U function of AK-MCS.
_target_: drstrat.dr_strat.adaptive.densities.MisclassificationDensity
