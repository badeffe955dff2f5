"""A user's script with two slips. .ci/run checks that mypy, given an installed drstrat, finds just those.

Each `type: ignore` names the error that is due, and --warn-unused-ignores fails if it does not come.
"""

from typing import assert_type

import drstrat


def estimate() -> None:
    problem = drstrat.problems.toy()
    drstrat.DRStart()  # type: ignore[attr-defined]
    drstrat.run(problem, budgte=3)  # type: ignore[call-arg]
    assert_type(drstrat.run(problem, drstrat.DRStrat()).estimates[0].value, float)
