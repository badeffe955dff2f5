"""Crude and Sobol sampling of any problem: one batch from the mean of the input models, with no forecast."""
