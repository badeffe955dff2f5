"""Multilevel Monte Carlo, and design optimization on its estimates. Start at `backend`."""
