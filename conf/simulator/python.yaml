# A Python function, called with whichever of the inputs, x, seed, run and level it names. See docs/guides/simulators.md.
_target_: drstrat.PythonSimulator
function: ???         # such as my_module.f
vectorized: false     # true calls it with arrays, for a whole batch
isolate: null         # false calls it in drstrat's own process, as a debugger needs
workers: null         # runs at once; null is 1, or all that Slurm takes
timeout: null         # seconds for one attempt
retries: 1            # further attempts at a failed run, with the same seed
failure_values: []    # outputs that stand for a failure, such as 9999
slurm: null           # such as {timeout_min: 60, partition: short}
version: null         # text, such as '1.10', by which the ledger knows the code; null inspects it
