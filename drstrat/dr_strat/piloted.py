"""DR-strat where no moments are known: a pilot that it pays for, one min-max, and the rest of the runs at once."""

from drstrat.dr_strat.adaptive.schedule import FIRST_BATCH, FIRST_PER_INPUT, LEAST_BATCH
from drstrat.dr_strat.adaptive.setting import Robustness, Served
from drstrat.dr_strat.parted.method import HAS_A_PILOT, PartedMethod, idle_note, takes_a_pilot
from drstrat.dr_strat.parted.partings import ForecastBoxes, GivenStrata
from drstrat.errors import DrstratError
from drstrat.problems.discrete import DiscreteProblem
from drstrat.regression.gaussian import GPRegressor
from drstrat.sampling.allocation import LEAST_PER_STRATUM

PILOT_SHARE = 0.2  # of the budget; it rises to the adaptive backend's first batch, within a third
LEAVES = 32


def lacks_moments(problem: Served) -> bool:
    """Whether no allocation can be worked out beforehand.

    With other inputs and no pilot, the moments are taken to be flat, and a note says so.
    """
    if not isinstance(problem, DiscreteProblem) or problem.output.tail or problem.quantities:
        return True
    return not problem.has_moments and not problem.has_other_inputs


def piloted_method(
    problem: Served,
    budget: int,
    robustness: Robustness,
    *,
    pilot: int | None,
    least: int | None,
    estimator: str,
    notes: list[str],
) -> PartedMethod:
    """On a support the strata are the problem's own. Otherwise they are a tree's, grown on the pilot's fit."""
    if takes_a_pilot(problem):
        pilot = pilot or _usual_pilot(problem, budget)
    else:
        pilot, notes = 0, notes + idle_note("dr_strat", HAS_A_PILOT, ["pilot"] * bool(pilot))
    is_binned = isinstance(problem, DiscreteProblem)
    if isinstance(problem, DiscreteProblem):
        least, strata = least or problem.min_per_stratum, len(problem.stratum_names)
    else:
        least, strata = least or LEAST_PER_STRATUM, 1
    needed = max(least * strata, LEAST_BATCH)
    if budget < pilot + needed:
        raise DrstratError(
            f"A budget of {budget:,} cannot pay for a pilot of {pilot:,} runs and the {needed:,} that the strata need. "
            f"Raise it to {max(pilot + needed, (3 * needed + 1) // 2):,}, or lower backend.pilot."
        )
    paid = f"{pilot:,} runs of the budget go to a pilot, which guides the one allocation of the rest."
    return PartedMethod(
        robustness=robustness,
        parting=GivenStrata(problem.strata)
        if isinstance(problem, DiscreteProblem)
        else ForecastBoxes(LEAVES),
        regressor=GPRegressor(try_smooth=not is_binned),
        regressor_name="GPForecaster",
        pilot=pilot,
        batches=1,
        least=least,
        pools_controls=estimator == "weighted",
        notes=[paid] * bool(pilot) + notes,
    )


def _usual_pilot(problem: Served, budget: int) -> int:
    wanted = max(round(PILOT_SHARE * budget), FIRST_BATCH, FIRST_PER_INPUT * len(problem.input_names))
    return max(min(wanted, budget // 3), LEAST_BATCH)
