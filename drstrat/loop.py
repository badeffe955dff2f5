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
    """Allocate, simulate and estimate. `replications` repeats the sampling under one plan.

    With `study_dir` each run is kept there as it ends. The same call then goes on from where the last one
    stopped, and a larger `budget` adds a stage.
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
    """Choose the runs that `run` would make with this seed, and make none but the problem's pilot."""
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
    problem: Problem,
    allocation: Sequence[float],
    ambiguity: Ambiguity | None = None,
    *,
    seed: int = 0,
    progress: Progress = quietly,
    **settings: Any,
) -> Result:
    """The worst case of a given allocation, which need not be whole.

    `settings` are those of the stratified backends, such as `effort`, `reference` and `estimator`.
    """
    given = Given(allocation, ambiguity, **settings)
    check_serves(given, problem)
    if problem.pilot_runs:
        raise DrstratError(
            f"task=evaluate makes no runs, and {problem.name} needs a pilot. Give problem.pilot a table of runs."
        )
    plan = given.plan(problem, max(np.ceil(given.runs.sum()), 1), stream(seed, PLANNING), progress)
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
