# The input law itself: only the cells' shares and the control variate adapt.
_target_: drstrat.dr_strat.adaptive.densities.EvenDensity
