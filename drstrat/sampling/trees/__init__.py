"""A tree of boxes, and its growth from known moments. Any method may cut its strata with these."""
