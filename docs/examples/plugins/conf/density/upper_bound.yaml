acquisition: botorch.acquisition.UpperConfidenceBound
beta: 4.0
