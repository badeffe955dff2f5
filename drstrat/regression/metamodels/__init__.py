"""Regressions of the output Y on the inputs, which guide the choice of strata."""
