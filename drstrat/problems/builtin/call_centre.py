"""A call centre whose rate of calls is uncertain. Its simulator is Ciw's, in `ciw_queue`."""

from collections.abc import Mapping
from typing import Any

from drstrat.helpers import checks
from drstrat.helpers.extras import import_extra
from drstrat.problems.design import DesignProblem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.multilevel import Goal
from drstrat.problems.output import Output
from drstrat.problems.study import study
from drstrat.simulators.python import PythonSimulator

ATTENDANCE = 0.9  # the chance that a scheduled agent comes to work


def call_centre(threshold: float | None = 0.2, workers: int = 1) -> DiscreteProblem:
    """How often do too many of a peak's callers hang up? It needs the extra `drstrat[ciw]`.

    Three forecasts of the calls a minute are the input models. The other inputs are the mean minutes of a call
    and of a caller's patience, and how many of 18 agents came to work.

    Args:
        threshold: the probability that a larger share hangs up is estimated. None means the mean share.
        workers: runs under way at once.

    Returns:
        The problem, with its simulator and a budget of 500.
    """
    import_extra("ciw", "ciw", "problem=call_centre")
    present = {"agents": {"family": "binom", "n": 18, "p": ATTENDANCE}}
    problem = _calls("call_centre", threshold, present)
    problem.simulator = PythonSimulator("drstrat.problems.builtin.ciw_queue.abandoned_share", workers=workers)
    problem.budget = 500
    return problem


def call_centre_staffing(threshold: float = 0.2, chance: float = 0.05, workers: int = 1) -> DesignProblem:
    """How few agents meet the service level under the worst forecast? It needs the extra `drstrat[ciw]`.

    The calls are those of `call_centre`. From 12 to 30 agents are scheduled, and each comes with a chance of 0.9.

    Args:
        threshold: a peak is bad if a larger share of its callers hangs up.
        chance: the service level: the largest probability of a bad peak that is allowed.
        workers: runs under way at once.

    Returns:
        The problem, with its simulator and a budget of 1,000.
    """
    import_extra("ciw", "ciw", "problem=call_centre_staffing")
    return DesignProblem(
        name="call_centre_staffing",
        inputs=_calls("calls", checks.number("problem.threshold", threshold, least=0, most=1), {}),
        bounds={"agents": [12, 30]},
        integers=["agents"],
        objective=Goal(exact="agents"),
        constraints=[Goal(statistic="probability", offset=chance)],
        simulator=PythonSimulator("drstrat.problems.builtin.ciw_staffing.scheduled_share", workers=workers),
        budget=1000,
    )


def _calls(name: str, threshold: float | None, further: Mapping[str, Any]) -> DiscreteProblem:
    return study(
        name=name,
        input={"name": "call_rate", "low": 1.5, "high": 5.5, "step": 0.2, "strata": 5},
        models={
            "usual": {"family": "gamma", "a": 30, "scale": 0.09, "radius": 0.02},
            "monday": {"family": "gamma", "a": 30, "scale": 0.1, "radius": 0.03},
            "campaign": {"family": "lognorm", "s": 0.25, "scale": 2.9, "radius": 0.05},
        },
        other_inputs={
            "talk_time": {
                "family": "lognorm",
                "s": 0.15,
                "scale": "4.6 - 0.1 * call_rate",
            },  # brisker when busy
            "patience": {"family": "gamma", "a": 9, "scale": 0.3},
            **further,
        },
        output=Output(above=threshold),
    )
