"""A call centre whose rate of calls is uncertain. Its simulator is Ciw's, in `ciw_queue`."""

from drstrat.helpers.extras import import_extra
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.output import Output
from drstrat.problems.study import study
from drstrat.simulators.python import PythonSimulator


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
    problem = study(
        name="call_centre",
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
            "agents": {"family": "binom", "n": 18, "p": 0.9},
        },
        output=Output(above=threshold),
    )
    problem.simulator = PythonSimulator("drstrat.problems.builtin.ciw_queue.abandoned_share", workers=workers)
    problem.budget = 500
    return problem
