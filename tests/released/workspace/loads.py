"""A user's simulators for the adaptive studies. The frozen ledgers hold digests of this file: never edit it."""

import numpy as np


def total(a, b, seed):
    return a + b + 0.1 * np.random.default_rng(seed).normal()


def gusty(speed, gust, seed):
    return speed / 10 + gust + 0.1 * np.random.default_rng(seed).normal()


def named(a, b, seed):
    return {"flap": total(a, b, seed), "cycles": np.exp(0.2 * a)}


def named_at_a_site(speed, gust, seed):
    return {"flap": gusty(speed, gust, seed), "cycles": speed * np.exp(0.1 * gust)}
