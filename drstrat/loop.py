"""The one way through: plan, ask, simulate through the ledger, tell, and estimate."""

import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drstrat.backend import Backend, Progress
from drstrat.dr_strat.ambiguity.base import Ambiguity
from drstrat.dr_strat.classical import Given
from drstrat.driver.conductor import Conductor
from drstrat.driver.delivery import Delivery
from drstrat.driver.former_defaults import as_begun
from drstrat.driver.request import Place, Request, checked_place
from drstrat.driver.serving import check_serves
from drstrat.driver.streams import PLANNING, stream
from drstrat.errors import DrstratError
from drstrat.ledger.offline import MadeElsewhere
from drstrat.ledger.placement import AutomaticFolder
from drstrat.problems.base import Problem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.result import Result
from drstrat.simulators.base import Simulator
from drstrat.strata_search.search import StrataSearch

LOG = logging.getLogger("drstrat")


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
    study_dir: Place | None = None,
    vouch: str | None = None,
    failures: str = "unknown",
    precision: float | None = None,
    progress: Progress = quietly,
) -> Result:
    """Choose the runs, simulate them, and estimate.

    Args:
        problem: what to estimate.
        backend: the method that chooses the runs. None means `DRStrat()` for fixed strata,
            `AdaptiveDRStrat()` for continuous inputs, and `MLMC()` for levels.
        budget: the simulator cost to spend, pilot included. None takes the problem's own.
        seed: one seed gives one result.
        replications: how often to repeat the sampling under one plan.
        simulator: what makes the runs. None takes the problem's own.
        study_dir: a folder that keeps each run as it ends. The same call then goes on from where the last one
            stopped, and a larger `budget` adds a stage. With None, an external simulator's runs go to a folder
            under outputs/studies that the same call finds again.
        vouch: why a change to the simulator since the study began cannot alter its outputs. The study then
            goes on, and the ledger and the result keep the reason.
        failures: `random` says that a run's failing has nothing to do with its inputs or its output. The intervals
            then no longer allow for the worst that the failed runs could have given.
        precision: stop once every estimate's 95% interval lies within this share of its value, such as 0.1.
            `budget` is then the most to spend.
        progress: is called with a line of text at each step.

    Returns:
        The estimates with their 95% intervals, the allocation, the runs and their outputs.

    Examples:
        >>> import drstrat
        >>> result = drstrat.run(drstrat.problems.toy(), drstrat.StrM(), budget=100, seed=0)
        >>> len(result.runs), result.estimates[0].name
        (100, 'model_1')
    """
    request = Request.checked(problem, backend, budget, seed, replications, progress, failures, precision)
    place = checked_place(study_dir, vouch)
    simulator = _served(problem, simulator)
    if simulator is None:
        raise DrstratError(
            f"{problem.name} has no simulator of its own. Give one, as in simulator=command, or use task=allocate."
        )
    if isinstance(place, AutomaticFolder) and not simulator.external:  # its runs are cheap
        return Conductor(request, simulator, None).result()
    request = as_begun(request, simulator, place, simulates=True)
    with request.ledger(simulator, place, simulates=True, vouch=vouch) as ledger:
        conductor = Conductor(request, simulator.keeping_in(ledger.store.folder, ledger.lineage), ledger)
        result = conductor.result()
        ledger.leave(result)
    if study_dir is None and (resumed := conductor.recorder.tally.resumed):
        LOG.warning(
            f"drstrat read {resumed:,} runs back from {result.study_dir}. Delete it to simulate afresh."
        )
    return result


def allocate(
    problem: Problem,
    backend: Backend | None = None,
    *,
    budget: float | None = None,
    seed: int = 0,
    outputs: str | Path | ArrayLike | MadeElsewhere | None = None,
    simulator: Simulator | None = None,
    study_dir: Place | None = None,
    vouch: str | None = None,
    failures: str = "unknown",
    precision: float | None = None,
    progress: Progress = quietly,
) -> Result:
    """Choose the runs that `run` would make with this seed, and make none but the problem's pilot.

    Args:
        problem: what to estimate.
        backend: the method that chooses the runs. None means `DRStrat()` for fixed strata,
            `AdaptiveDRStrat()` for continuous inputs, and `MLMC()` for levels.
        budget: the simulator cost to spend, pilot included. None takes the problem's own.
        seed: one seed gives one result.
        outputs: those of the batch that the last call returned: its filled-in design.csv, or a number for
            each run. They enter the ledger, and the next batch is returned. A table may also hold late
            outputs of earlier batches.
        simulator: makes the pilot's runs, if there are any. With none, the pilot is the first batch.
        study_dir: a folder for the ledger, result.json and design.csv. A backend that chooses its later
            runs from the outputs needs one to go on.
        vouch: as for `run`; or why `outputs` rightly differ from those that were given before.
        failures: as for `run`.
        precision: as for `run`.
        progress: is called with a line of text at each step.

    Returns:
        A result whose `runs` are to be made. If they are all the runs, `estimate` takes it with their
            outputs. Once `outputs` has completed the study, the result has its estimates.

    Examples:
        >>> import drstrat
        >>> problem = drstrat.problems.toy()
        >>> planned = drstrat.allocate(problem, drstrat.Neyman(), budget=50)
        >>> outputs = problem.simulator(planned.runs)  # or make the runs anywhere else
        >>> len(drstrat.estimate(planned, outputs).estimates)
        2
    """
    request = Request.checked(problem, backend, budget, seed, 1, progress, failures, precision)
    place = checked_place(study_dir, vouch)
    simulator = _served(problem, simulator) if problem.pilot_runs else None
    request = as_begun(request, simulator, place, simulates=False)
    if outputs is not None and not isinstance(outputs, MadeElsewhere):
        outputs = MadeElsewhere(source=outputs)
    if isinstance(place, AutomaticFolder) and outputs is None and not (simulator and simulator.external):
        conductor = Conductor(request, simulator, None, offline=True)
        result = conductor.result()
        if not conductor.needs_a_ledger or (study_dir is None and not result.awaits_outputs):
            return result
    reads = outputs.file if outputs else None
    with request.ledger(simulator, place, simulates=False, vouch=vouch, reads=reads) as ledger:
        simulator = simulator and simulator.keeping_in(ledger.store.folder, ledger.lineage)
        new_pass = partial(Conductor, request, simulator, offline=True)
        if outputs is not None:
            return Delivery(
                outputs=outputs, problem=problem, ledger=ledger, new_pass=new_pass, vouch=vouch
            ).enter()
        result = new_pass(ledger).result()
        ledger.leave(result)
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
    if isinstance(problem.strata_design, StrataSearch):
        raise DrstratError(
            "task=evaluate judges runs for fixed strata. Drop strata=optimized, or use task=allocate."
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


def _served(problem: Problem, given: Simulator | None) -> Simulator | None:
    simulator = given or problem.simulator
    return simulator and simulator.serving(problem)
