"""Stratified batches for any problem: part a pool into strata, and let the min-max share the runs among them."""
