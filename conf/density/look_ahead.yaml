# One step ahead: where a run would most lessen the doubt about the threshold's level set.
acquisition: drstrat.bo.level_set.LevelSetLookAhead
points: 512   # the candidates at which it is evaluated
power: 2.0    # of 0.5, 1, 2 and 4, this did best on the tuning half
