# Information about where the optimum lies.
_target_: botorch.acquisition.predictive_entropy_search.qPredictiveEntropySearch
