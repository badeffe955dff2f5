from itertools import combinations, pairwise

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import ndtr

from drstrat import DrstratError, univariate_strata
from drstrat.tree_strata.strata import univariate
from drstrat.tree_strata.strata.univariate import optimal_cuts


def ramp(x):
    return ndtr(2 * x - 5)


def bowl(x):
    return ndtr(x**2 - 7)


CURVES = {
    "ramp": (ramp, ramp),
    "noisy": (lambda x: x, lambda x: x**2 + 1),
    "exact": (lambda x: x, None),
    "bowl": (bowl, bowl),
}
# Found by brute force, for a standard normal input.
OPTIMA = [
    ("ramp", [], 0.111862),
    ("ramp", [1.2109], 0.047982),
    ("ramp", [0.8487, 1.6922], 0.038271),
    ("ramp", [0.6425, 1.3166, 1.9656], 0.034900),
    ("noisy", [0], 1.167639),
    ("noisy", [-0.6049, 0.6049], 1.090519),
    ("noisy", [-0.9725, 0, 0.9725], 1.056749),
    ("exact", [0], 0.602810),
    ("exact", [-0.5498, 0.5498], 0.427168),
    ("exact", [-0.8757, 0, 0.8757], 0.330345),
    ("bowl", [2.3396], 0.074919),  # a cut at 0 is stationary too, and gains nothing
    ("bowl", [-2.0563, 2.0563], 0.021761),
    ("bowl", [-2.0203, 1.9274, 2.4513], 0.018597),
]


def stratum_means(curve, cuts):
    def mean(low, high):
        return integrate.quad(lambda x: curve(x) * np.exp(-(x**2) / 2), low, high)[0] / np.sqrt(2 * np.pi)

    return np.array([mean(a, b) / (ndtr(b) - ndtr(a)) for a, b in pairwise([-9, *cuts, 9])])


@pytest.mark.parametrize(("name", "cuts", "spread"), OPTIMA)
def test_known_optima_and_the_papers_conditions(name, cuts, spread):
    h, t = CURVES[name]
    found = univariate_strata(stats.norm(), len(cuts) + 1, mean=h, second_moment=t)
    a = found.cuts
    assert np.allclose(a, cuts, atol=2e-4) or (name == "bowl" and np.allclose(-a[::-1], cuts, atol=2e-4))
    assert found.spread == pytest.approx(spread, abs=1e-6)
    t = t or (lambda x: h(x) ** 2)
    mu, s = stratum_means(h, a), stratum_means(t, a)
    sigma = np.sqrt(s - mu**2)
    below, above = ((t(a) + s[k] - 2 * h(a) * mu[k]) / sigma[k] for k in (np.s_[:-1], np.s_[1:]))
    assert below == pytest.approx(above, abs=1e-5)  # (6) and (10)
    if h is t:
        odds = np.sqrt(mu / (1 - mu))
        assert h(a) == pytest.approx(1 - 1 / (odds[:-1] * odds[1:] + 1), abs=1e-6)  # (9)


def test_a_uniform_input_gets_equal_widths():
    found = univariate_strata(stats.uniform(2, 8), 4, mean=lambda x: 3 * x)
    assert found.cuts == pytest.approx([4, 6, 8], abs=1e-4)
    assert found.shares == pytest.approx(0.25, abs=1e-4)


def test_a_sure_event_is_cut_at_its_edge():
    assert univariate_strata(stats.norm(), 2, mean=lambda x: x > 1.513).cuts == pytest.approx(
        1.513, abs=0.002
    )


def test_a_pilot_gives_nearly_the_best_strata():
    rng = np.random.default_rng(0)
    x = rng.uniform(-5, 5, 1000)
    cuts = univariate_strata(stats.norm(), 3, pilot=(x, rng.random(1000) < bowl(x))).cuts
    mu = stratum_means(bowl, cuts)
    assert np.diff(ndtr([-9, *cuts, 9])) @ np.sqrt(mu * (1 - mu)) < 1.25 * 0.021761


@pytest.mark.parametrize("seed", range(12))
def test_cuts_match_enumeration(seed, monkeypatch):
    monkeypatch.setattr(univariate, "BLOCK", 30)
    rng = np.random.default_rng(seed)
    w, h = rng.random(10), rng.normal(size=10)
    w[rng.choice(10, 2)] = 0
    t, strata = h**2 + rng.random(10), 1 + seed % 5

    def spread(cuts):
        parts = np.split(np.array([w, w * h, w * t]), cuts, axis=1)
        sums = [part.sum(axis=1) for part in parts]
        return sum(np.sqrt(p * s - m**2) if p else np.inf for p, m, s in sums)

    best = min(map(spread, combinations(range(1, 10), strata - 1)))
    assert spread(optimal_cuts(w, h, t, strata)) == pytest.approx(best)


@pytest.mark.parametrize(
    ("law", "settings", "message"),
    [
        (stats.poisson(3), {"mean": ramp}, "continuous"),
        (stats.norm(), {}, "Give either"),
        (stats.norm(), {"mean": lambda x: x, "second_moment": lambda x: 1.0}, "not the variance"),
        (stats.norm(), {"pilot": ([1, 2, 3], [1, 2])}, "equal length"),
    ],
)
def test_bad_input(law, settings, message):
    with pytest.raises(DrstratError, match=message):
        univariate_strata(law, 2, **settings)
