# Slices of a pool of inputs, sorted by a metamodel's prediction; see docs/methods/tree-strata.md.
_target_: drstrat.ScoreStrata
metamodel: ${metamodel}
pilot: null      # runs that only train the metamodel; null takes a twelfth of the budget, or more for many inputs
batches: 3       # the metamodel is refitted before each
defensive: 0.3   # the share of runs that follow the input law, whatever the metamodel says
pool: null       # the inputs that the metamodel scores; null suits it to the budget and the event
ambiguity: ${ambiguity}
balance: ${balance}
