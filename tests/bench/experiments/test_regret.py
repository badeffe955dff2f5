import numpy as np

from drstrat.bench.experiments.regret import Curve, quartiles


def curve(regret, seconds):
    return Curve(np.array(regret), np.array(seconds, dtype=float), max_evaluations=50, rescued=0)


def test_the_cost_is_that_of_the_first_hit_or_the_whole_budget():
    search = curve([0.5, 0.01, 0.002], [1, 3, 7])
    assert search.cost_to(0.01) == (2, 3)
    assert search.cost_to(0.001) == (50, 7)


def test_a_search_that_stopped_keeps_its_last_value():
    curves = [curve([0.1], [2]), curve([0.9, 0.5, 0.0], [1, 3, 4]), curve([0.7, 0.2], [1, 6])]
    steps, (_, middle, high) = quartiles(curves, "evaluations")
    assert steps.tolist() == [1, 2, 3]
    np.testing.assert_allclose([middle, high], [[0.7, 0.2, 0.1], [0.8, 0.35, 0.15]])
    steps, (_, middle, _) = quartiles(curves, "seconds")
    assert steps.tolist() == [2, 3, 4, 6]  # from when every search has a value
    np.testing.assert_allclose(middle, [0.7, 0.5, 0.1, 0.1])
