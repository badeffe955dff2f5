# You make the runs: each command writes a batch, and reads the last one back from runs=FILE.
offline: true
