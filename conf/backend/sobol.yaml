# Scrambled Sobol points, with an interval from independent scrambles. Best for a smooth mean.
_target_: drstrat.Sobol
scrambles: 8
ambiguity: ${ambiguity}
effort: ${effort}
