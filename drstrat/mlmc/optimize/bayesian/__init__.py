"""Constrained noisy Bayesian optimization of a design."""
