# dr_strat, or dr_adaptive for a study that has other_inputs, costs, a quantile or several quantities.
defaults: [dr_strat]
