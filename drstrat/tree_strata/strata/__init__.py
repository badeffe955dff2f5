"""Designing strata: optimal cuts on a line, and trees of boxes."""
