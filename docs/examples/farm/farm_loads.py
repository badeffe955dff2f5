"""A stand-in for a turbine simulator: a made-up formula with noise, of no use for a real design."""

import numpy as np


def median_peak(speed, turbulence, shear):
    near_rated = np.exp(-(((speed - 12) / 4) ** 2))
    return 2500 + 1200 * near_rated + 1000 * speed * turbulence + 800 * shear


def peak(speed, turbulence, shear, seed):
    """One run's peak load, in kN m."""
    return median_peak(speed, turbulence, shear) * np.random.default_rng(seed).lognormal(sigma=0.04)
