# A stand-in: each run draws one stored run from the cell of its input. See docs/guides/data.md.
_target_: drstrat.Replay
path: null # the table of runs; null takes a study's pilot table
input: null # the column of each input; null takes the inputs' names
output: null # the column of Y
levels: null # with problem.costs, in place of output: the column of Y at each level, from the coarsest
empty: refuse # a cell with no stored run: refuse, or draw from the nearest rows
neighbours: 20 # how many nearest rows, there and for continuous inputs
