import numpy as np

import drstrat
from drstrat.backend import run_budget
from drstrat.estimates import mean_estimate
from drstrat.runs import draw_seeds


class OneAtATime(drstrat.Backend):
    """Plain Monte Carlo, with an equal share of the budget for each input model."""

    name = "one_at_a_time"
    serves = drstrat.DiscreteProblem

    def plan(self, problem, budget, rng, progress):
        count = run_budget(problem, budget) // len(problem.models)

        def steps(rng):
            estimates = []
            for name, pmf in problem.models.items():
                inputs = rng.choice(problem.support, count, p=pmf)
                g = problem.output((yield drstrat.Runs(inputs, draw_seeds(rng, count))))
                variance = np.var(g, ddof=1) / count
                estimates.append(mean_estimate(name, g.mean(), variance, freedom=count - 1))
            return drstrat.Outcome(estimates=estimates, cost=count * len(problem.models))

        return drstrat.Plan(steps=steps)
