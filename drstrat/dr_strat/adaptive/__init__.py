"""Adaptive DR-strat: forecast, solve the min-max, draw a batch, and repeat. Start at `backend`."""
