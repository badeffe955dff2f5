# Hydra's grid, with a record of each job, resumption and a summary. See docs/guides/sweeps.md.
defaults: [basic]
_target_: hydra_plugins.drstrat.ResumableSweeper
