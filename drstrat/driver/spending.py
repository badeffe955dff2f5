"""Checks of each batch that a backend asks for, before any of it is run."""

import numpy as np

from drstrat.driver.costs import ROUND_OFF
from drstrat.driver.planning import Stage
from drstrat.errors import PluginError
from drstrat.problems.base import Problem
from drstrat.runs import Runs


def checked_cost(runs: Runs, problem: Problem, backend: str) -> float:
    """Price a batch, and refuse one that is malformed."""
    shape = (len(runs), len(problem.input_names)) if isinstance(runs, Runs) else None
    if shape is None or np.shape(runs.inputs) != shape or not len(runs):
        raise PluginError(
            f"The backend {backend} asked for a batch that is not a drstrat.Runs with at "
            f"least one seed, and for each seed a row of {', '.join(problem.input_names)}."
        )
    return problem.cost_of(runs)


def check_spending(stage: Stage, spent: float, backend: str) -> None:
    """Refuse to pass the budget. An optimization has no total: its budget is that of each estimate."""
    if stage.budget is not None and stage.plan.lists_runs and spent > stage.budget * (1 + ROUND_OFF):
        raise PluginError(
            f"The backend {backend} asked for runs that cost {spent:,.10g} in all, on a "
            f"budget of {stage.budget:,.10g}. Its last batch was not run. Make it keep to the budget."
        )
