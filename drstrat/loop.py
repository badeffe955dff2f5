"""The one way through: plan, ask, simulate through the ledger, tell, and estimate."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from drstrat.backend import Backend, Progress
from drstrat.dr_strat.ambiguity.base import Ambiguity
from drstrat.dr_strat.classical import Given
from drstrat.errors import DrstratError
from drstrat.problems.base import Problem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.request import PLANNING, SAMPLING, Request, check_serves, stream
from drstrat.result import Result
from drstrat.results.ledger.folder import AutomaticFolder
from drstrat.results.ledger.recorder import Recorder
from drstrat.simulators.base import Simulator


def quietly(message: str) -> None:
    """Show no progress."""


def run(
    problem: Problem,
    backend: Backend | None = None,
    *,
    budget: float | None = None,
    seed: int = 0,
    replications: int = 1,
    simulator: Simulator | None = None,
    study_dir: str | Path | AutomaticFolder | None = None,
    progress: Progress = quietly,
) -> Result:
    """Choose the runs, simulate them, and estimate.

    Args:
        problem: what to estimate.
        backend: the method that chooses the runs. None means `DRStrat()`.
        budget: the simulator cost to spend, pilot included. None takes the problem's own.
        seed: one seed gives one result.
        replications: how often to repeat the sampling under one plan.
        simulator: what makes the runs. None takes the problem's own.
        study_dir: a folder that keeps each run as it ends. The same call then goes on from where the last one
            stopped, and a larger `budget` adds a stage.
        progress: is called with a line of text at each step.

    Returns:
        The estimates with their 95% intervals, the allocation, the runs and their outputs.

    Examples:
        >>> import drstrat
        >>> result = drstrat.run(drstrat.problems.toy(), drstrat.StrM(), budget=100, seed=0)
        >>> len(result.runs), result.estimates[0].name
        (100, 'model_1')
    """
    request = Request.checked(problem, backend, budget, seed, replications, progress)
    simulator = _simulator(problem, simulator, "Give one, as in simulator=command, or use task=allocate.")
    with request.study(simulator, study_dir, simulates=True) as study:
        recorder = Recorder(study.store if study else None, simulator, progress)
        totals = study.budgets(request.budget) if study else [request.budget]
        informed = request.informed(recorder)
        plans = request.plans(informed, totals)
        stages = []
        for number, (total, (added, plan)) in enumerate(zip(totals, plans, strict=True)):
            if study:
                study.begin_stage(total, first_run=recorder.asked + 1)
            stages.append(request.sampled(informed, plan, added, recorder, number))
        recorder.check_all_used()
        result = request.finished(_combined(stages), simulator, recorder)
        if study:
            study.leave(result)
    return result


def allocate(
    problem: Problem,
    backend: Backend | None = None,
    *,
    budget: float | None = None,
    seed: int = 0,
    simulator: Simulator | None = None,
    study_dir: str | Path | AutomaticFolder | None = None,
    progress: Progress = quietly,
) -> Result:
    """Choose the runs that `run` would make with this seed, and make none but the problem's pilot.

    Args:
        problem: what to estimate.
        backend: the method that chooses the runs. None means `DRStrat()`.
        budget: the simulator cost to spend, pilot included. None takes the problem's own.
        seed: one seed gives one result.
        simulator: makes the pilot's runs, if there are any. None takes the problem's own.
        study_dir: a folder for the pilot's runs, result.json and design.csv.
        progress: is called with a line of text at each step.

    Returns:
        A result with `runs` and no estimates. Give it to `estimate` with the outputs.

    Examples:
        >>> import drstrat
        >>> problem = drstrat.problems.toy()
        >>> planned = drstrat.allocate(problem, drstrat.Neyman(), budget=50)
        >>> outputs = problem.simulator(planned.runs)  # or make the runs anywhere else
        >>> len(drstrat.estimate(planned, outputs).estimates)
        2
    """
    request = Request.checked(problem, backend, budget, seed, 1, progress)
    way_out = "Give one for its pilot, or give problem.pilot a table of earlier runs."
    simulator = _simulator(problem, simulator, way_out) if problem.pilot_runs else None
    with request.study(simulator, study_dir, simulates=False) as study:
        recorder = Recorder(study.store if study else None, simulator, progress) if simulator else None
        informed = request.informed(recorder) if recorder else problem
        [(added, plan)] = request.plans(informed, [request.budget])
        runs = plan.start(stream(seed, SAMPLING, 0)).ask()
        result = request.result(informed, plan, added, runs=runs)
        result = request.finished(
            replace(result, notes=[*plan.offline_notes, *result.notes]), simulator, recorder
        )
        if study:
            study.leave(result)
    return result


def evaluate(
    problem: DiscreteProblem,
    allocation: Sequence[float],
    ambiguity: Ambiguity | None = None,
    *,
    seed: int = 0,
    progress: Progress = quietly,
    **settings: Any,
) -> Result:
    """Find the worst case of a given allocation. No run is made.

    Args:
        problem: one with fixed strata.
        allocation: the runs in each stratum, which need not be whole.
        ambiguity: the sets around the input models. None means `L2()`.
        seed: for the search for the worst case.
        progress: is called with a line of text at each step.
        **settings: those of `DRStrat` that judge an allocation: `effort`, `reference`, `defensive`,
            `estimator`, `face`, `certify` and `certify_seconds`.

    Returns:
        A result whose `allocation` holds the worst case of each input model.

    Examples:
        >>> import drstrat
        >>> toy = drstrat.problems.toy()
        >>> few, many = (drstrat.evaluate(toy, [runs] * 7).allocation.variance for runs in (10, 20))
        >>> round(few / many, 3)
        2.0
    """
    given = Given(allocation, ambiguity, **settings)
    check_serves(given, problem)
    if problem.pilot_runs:
        raise DrstratError(
            f"task=evaluate makes no runs, and {problem.name} needs a pilot. Give problem.pilot a table of runs."
        )
    budget = max(np.ceil(given.runs.sum()), 1)
    plan = given.plan(problem, budget, stream(seed, PLANNING), progress)
    return Result(
        problem=problem,
        backend=given.name,
        seed=seed,
        budget=float(given.runs.sum()),
        allocation=plan.allocation,
        notes=[*problem.notes, *plan.notes],
    )


def _combined(stages: Sequence[Result]) -> Result:
    if len(stages) == 1:
        return stages[0]
    from drstrat.results.stages import combined

    return combined(stages)


def _simulator(problem: Problem, given: Simulator | None, way_out: str) -> Simulator:
    if (simulator := given or problem.simulator) is None:
        raise DrstratError(f"{problem.name} has no simulator of its own. {way_out}")
    return simulator.serving(problem)
