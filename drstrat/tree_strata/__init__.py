"""Strata for continuous inputs, learnt from the runs: OptiTreeStrat, surrogate trees and score strata."""
