# Another program, started without a shell. See docs/guides/simulators.md.
_target_: drstrat.CommandSimulator
command: ???          # such as "python sim.py {x} {seed}"
cwd: null             # null is where drstrat was started; "{folder}" is the run's own folder
folder: null          # keeps each run's folder under this one
templates: null       # input files, copied to {folder} with their placeholders filled
output: null          # null reads the last line; or {file: case.out, channel: RootMyb1, statistic: max}
watch: []             # further files on which the outputs depend
workers: null         # runs at once; null is 1, or all that Slurm takes
timeout: null         # seconds for one attempt
retries: 1            # further attempts at a failed run, with the same seed
failure_values: []    # outputs that stand for a failure, such as 9999
slurm: null           # such as {timeout_min: 60, partition: short}
version: null         # text, such as '1.10', by which the ledger knows the code; null inspects it
