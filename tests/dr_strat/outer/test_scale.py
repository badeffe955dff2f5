import tracemalloc

import numpy as np
import pytest

import drstrat
from drstrat.dr_strat.outer.objective import Objective
from experiments.benchmark.problems import large_wind


def objective(problem, ambiguity):
    form = problem.form(np.ones(len(problem.stratum_names)))
    return Objective(form, ambiguity.sets(problem), np.random.default_rng(0))


@pytest.mark.parametrize("kind", [drstrat.L2, drstrat.Wasserstein, drstrat.Moment])
def test_an_evaluation_holds_no_square_of_the_support(kind):
    problem = large_wind(3000, strata=5, models=1)
    tracemalloc.start()
    [case], _ = objective(problem, kind()).evaluate(np.full(5, 40), thorough=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert case.variance > problem.form(np.full(5, 40)).value(problem.nominal[0])
    assert peak < 3000**2  # one byte for each pair of points


@pytest.mark.parametrize(
    ("points", "models", "ambiguity"), [(20_000, 6, drstrat.L2()), (2200, 3, drstrat.Wasserstein(order=2))]
)
def test_too_large_a_load_is_refused_before_any_search(points, models, ambiguity):
    problem = large_wind(points, models=models)
    with pytest.raises(drstrat.DrstratError, match=r"the limit is 100,000.*more coarsely"):
        drstrat.allocate(problem, drstrat.DRStrat(ambiguity))
    assert drstrat.evaluate(problem, [20] * 50, drstrat.Nominal()).allocation.variance > 0


def test_a_challenge_gives_up_early_and_goes_on_where_it_stopped():
    problem, runs = large_wind(40, strata=4, models=3), np.full(4, 25)
    expected = [case.variance for case in objective(problem, drstrat.L2()).evaluate(runs, thorough=True)[0]]
    challenged = objective(problem, drstrat.L2())
    cases, cuts = challenged.challenge(runs, 0.0)
    assert cases is None
    assert (cuts @ (1 / runs)).max() > 0
    cases, _ = challenged.challenge(runs, np.inf)
    assert [case.variance for case in cases] == pytest.approx(expected, rel=1e-7)
