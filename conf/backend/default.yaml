# dr_strat, or dr_adaptive for a study that has other_inputs.
defaults: [dr_strat]
