# Log expected improvement over an incumbent that is itself uncertain.
_target_: botorch.acquisition.qLogNoisyExpectedImprovement
