# TurbSim and OpenFAST on the NREL 5 MW turbine. task=setup installs them. See docs/guides/turbine.md.
_target_: drstrat.NREL5MW
folder: null          # of the programs and the deck; null is $DRSTRAT_NREL5MW, or else ./nrel5mw
seconds: 60           # of each run, after 30 s of start-up; a design load takes 600
fidelity: cheap       # cheap | fine | stock; a list, such as [cheap, stock], makes levels
grid: 11              # points along each side of the wind field
keep: null            # keeps each run's folder under this one
workers: null         # runs at once; null is 1, or all that Slurm takes
timeout: null         # seconds for one attempt
retries: 1            # further attempts at a failed run, with the same seed
slurm: null           # such as {timeout_min: 60, partition: short}
version: null         # text that the ledger keeps beside the deck's digests; change it if the programs do
