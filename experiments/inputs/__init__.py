"""Inputs as engineers state them."""
