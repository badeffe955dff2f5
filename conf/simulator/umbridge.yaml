# A model behind a UM-Bridge server. Needs the extra drstrat[umbridge]. See docs/guides/simulators.md.
_target_: drstrat.UMBridgeSimulator
url: ???              # such as http://127.0.0.1:4242
model: null           # null if the server has only one
config: null          # sent with each run, together with its seed and level
output: null          # which output number is Y, from 0; null if there is only one
workers: null         # runs at once; null is 1, or all that Slurm takes
timeout: null         # seconds for one attempt
retries: 1            # further attempts at a failed run, with the same seed
failure_values: []    # outputs that stand for a failure, such as 9999
version: null         # text, such as '1.10', by which the ledger knows the code; null inspects it
