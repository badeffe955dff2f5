import itertools

import numpy as np
import pytest

import drstrat
from drstrat.sampling.trees.from_moments import grow_from_moments


def neyman_cost(strata, weights, mean, second):
    w, h, t = (np.bincount(strata, weights * term) for term in (1, mean, second))
    return np.sqrt(np.maximum(w * t - h**2, 0)).sum()


@pytest.mark.parametrize("seed", range(4))
def test_each_split_is_the_best_of_all(seed):
    rng = np.random.default_rng(seed)
    bins, weights, mean = rng.integers(6, size=(60, 3)), rng.random(60), rng.normal(size=60)
    moments = (weights, mean, mean**2 + rng.random(60))
    tree = grow_from_moments(bins, *moments, 5)
    for size in range(1, 5):
        trials = (
            tree.first(size).split(*split) for split in itertools.product(range(size), range(3), range(5))
        )
        best = min(neyman_cost(trial.leaves_of(bins), *moments) for trial in trials)
        assert neyman_cost(tree.first(size + 1).leaves_of(bins), *moments) == pytest.approx(best)


def test_designed_strata_lower_the_neyman_variance_and_leave_the_problem_alone():
    toy = drstrat.problems.toy()
    versions = [drstrat.restratified(toy, "univariate"), drstrat.restratified(toy, "tree"), toy]
    costs = [neyman_cost(each.strata, toy.reference, toy.mean, toy.mean) for each in versions]
    assert costs[0] <= costs[1] < costs[2]
    assert all(np.array_equal(np.unique(each.strata), np.arange(7)) for each in versions)
    assert np.array_equal(toy.strata, np.arange(35) // 5)


def test_the_command_takes_designed_strata(command):
    result = command(
        "problem=toy_2d", "strata=tree", "strata.count=5", "backend=str_m", "report=false"
    ).result
    assert len(result["allocation"]) == len(set(result["support_strata"])) == 5
    assert "strata=tree" in command("problem=toy_2d", "strata=univariate").error
