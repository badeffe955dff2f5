import numpy as np

import drstrat
from drstrat.results.stages import combined


def test_a_topped_up_study_is_unbiased_and_its_intervals_cover():
    toy, count = drstrat.problems.toy(), 1000
    stages = [
        drstrat.run(toy, drstrat.StrM(drstrat.Nominal()), budget=budget, seed=budget, replications=count)
        for budget in (100, 40)
    ]
    whole = combined(stages)
    for model, (name, pmf) in enumerate(toy.models.items()):
        estimates = [outcome.estimates[model] for outcome in whole.replicates]
        values, lower, upper = np.array([(each.value, *each.interval) for each in estimates]).T
        truth, variance = pmf @ toy.mean, whole.allocation.nominal_variances[name]
        assert abs(values.mean() - truth) < 3.5 * np.sqrt(variance / count)
        assert 0.8 < values.var() / variance < 1.2
        assert np.mean((lower <= truth) & (truth <= upper)) > 0.93
