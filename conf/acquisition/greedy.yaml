# The posterior mean alone. It is a control in every verdict.
_target_: botorch.acquisition.PosteriorMean
