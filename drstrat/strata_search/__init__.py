"""Strata chosen by Bayesian optimization, with the min-max solved inside."""
