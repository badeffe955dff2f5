"""The steps of one study, from its pilot to its result, each on a random stream of its own."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from drstrat import checks
from drstrat.backend import Backend, Plan, Progress, Sampler, run_budget
from drstrat.dr_strat.min_max import DRStrat
from drstrat.errors import DrstratError
from drstrat.notes import Kind, Note
from drstrat.problems.base import Problem
from drstrat.result import Result
from drstrat.results.ledger.folder import AutomaticFolder, Ledger, opened
from drstrat.results.ledger.identity import identity
from drstrat.results.ledger.recorder import Recorder
from drstrat.runs import Runs
from drstrat.simulators.base import Simulator
from inner_solvers.arrays import Array

PLANNING, SAMPLING, PILOT = range(3)  # the independent random streams of one seed


def stream(seed: int, *purpose: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(checks.whole("seed", seed), spawn_key=purpose))


@dataclass(frozen=True)
class Request:
    """What `run` and `allocate` were asked for, and the steps that they share."""

    problem: Problem
    backend: Backend
    budget: float | None
    seed: int
    replications: int
    progress: Progress

    @staticmethod
    def checked(
        problem: Problem,
        backend: Backend | None,
        budget: float | None,
        seed: int,
        replications: int,
        progress: Progress,
    ) -> "Request":
        replications = checks.whole("replications", replications, least=1)
        backend = backend or default_backend(problem)
        check_serves(backend, problem)
        budget = problem.budget if budget is None else budget
        if pilot := problem.pilot_runs:
            if (left := run_budget(problem, budget) - pilot) <= 0:
                raise DrstratError(
                    f"The pilot's {pilot} runs count against the budget of {budget}, and leave none. "
                    "Raise the budget, or shrink the pilot."
                )
            backend.check_ahead(problem, left)
        return Request(problem, backend, budget, checks.whole("seed", seed), replications, progress)

    @contextmanager
    def study(
        self, simulator: Simulator | None, place: str | Path | AutomaticFolder | None, *, simulates: bool
    ) -> Iterator[Ledger | None]:
        """None where runs are cheap and no folder is given, so that the ledger costs nothing there."""
        if not isinstance(place, str | Path | AutomaticFolder | None) or place == "":
            raise DrstratError(f"study_dir is {place!r}. Give the path of a folder.")
        if not isinstance(place, str | Path) and not (simulator and simulator.external):
            yield None
            return
        claim = None
        if simulator and place is not None:
            claim = identity(self.problem, self.backend, simulator, self.seed, self.replications)
        if isinstance(place, AutomaticFolder):
            place = place.folder(self.problem.name, [claim, self.budget, simulates])
        with opened(None if place is None else Path(place).expanduser()) as study:
            study.protect_design(self.problem, simulates=simulates)
            if claim:
                study.claim(claim, self.problem.pilot_runs)
            try:
                yield study
            except KeyboardInterrupt as interrupt:
                if claim:
                    interrupt.add_note(f"The finished runs are kept in {place}. Repeat the command to go on.")
                raise

    def informed(self, recorder: Recorder) -> Problem:
        if not self.problem.pilot_runs:
            return self.problem
        self.progress("Simulating the pilot")
        runs = self.problem.pilot(stream(self.seed, PILOT))
        outputs = recorder.outputs(runs)
        self.progress("Fitting the pilot")
        return self.problem.informed(runs, outputs)

    def plans(self, problem: Problem, totals: Sequence[float | None]) -> list[tuple[float | None, Plan]]:
        """Each stage's own budget and its plan, all made before any of their runs."""
        plans: list[tuple[float | None, Plan]] = []
        for stage, (spent, total) in enumerate(pairwise([self.problem.pilot_runs, *totals])):
            if stage and (self.replications > 1 or not plans[0][1].lists_runs):
                raise DrstratError(
                    "An optimization, or a study with replications, cannot be topped up. "
                    f"Give budget={spent} to go on with it, or another study_dir."
                )
            added = total - spent if total and spent else total
            rng = stream(self.seed, PLANNING, *_key(stage))
            try:
                plans.append((added, self.backend.plan(problem, added, rng, self.progress)))
                if stage:  # some backends judge their budget only as they start
                    plans[-1][1].start(stream(self.seed, SAMPLING, 0, stage))
            except DrstratError as error:
                if not stage:
                    raise
                raise DrstratError(
                    f"With {spent} spent already, budget={total} leaves {added} for a further stage, "
                    "which cannot be planned. "
                    f"{error} That is on top of the {spent}."
                ) from error
        return plans

    def sampled(
        self, problem: Problem, plan: Plan, budget: float | None, recorder: Recorder, stage: int
    ) -> Result:
        self.progress("Simulating")
        first = plan.start(stream(self.seed, SAMPLING, 0, *_key(stage)))
        runs, outputs = _drain(plan, first, recorder, keep=plan.lists_runs)
        replicates = [first.outcome]
        for replication in range(1, self.replications):
            self.progress(f"Replication {replication + 1} of {self.replications}")
            sampler = plan.start(stream(self.seed, SAMPLING, replication))
            _drain(plan, sampler, recorder, keep=False)
            replicates.append(sampler.outcome)
        result = self.result(problem, plan, budget, runs=Runs.joined(runs) if runs else None)
        return replace(
            result,
            replicates=replicates,
            outputs=np.concatenate(outputs) if runs else None,
            notes=[*result.notes, *first.outcome.notes],
        )

    def result(self, problem: Problem, plan: Plan, budget: float | None, *, runs: Runs | None) -> Result:
        return Result(
            problem=problem,
            backend=self.backend.name,
            seed=self.seed,
            budget=budget,
            allocation=plan.allocation,
            runs=runs,
            notes=[*problem.notes, *plan.notes],
        )

    def finished(self, result: Result, simulator: Simulator | None, recorder: Recorder | None) -> Result:
        """With the pilot counted in, and what the simulator and the ledger have to say."""
        if pilot := self.problem.pilot_runs:
            replicates = [replace(outcome, cost=outcome.cost + pilot) for outcome in result.replicates]
            result = replace(result, replicates=replicates)
            if (runs := result.runs) is not None:  # the pilot has the first numbers
                numbers = pilot + 1 + np.arange(len(runs))
                result = replace(result, runs=replace(runs, tags={**runs.tags, "run": numbers}))
        stand_in = [Note(simulator.stand_in, Kind.STAND_IN)] if simulator and simulator.stand_in else []
        notes = [*stand_in, *result.notes, *(recorder.notes() if recorder else [])]
        return replace(result, budget=self.budget, notes=list(dict.fromkeys(notes)))


def _drain(plan: Plan, sampler: Sampler, recorder: Recorder, *, keep: bool) -> tuple[list[Runs], list[Array]]:
    """Simulate whatever `sampler` asks for, and return the batches with their outputs."""
    batches, outputs = [], []
    planned = None if plan.allocation is None else plan.allocation.runs.sum()
    while (runs := sampler.ask()) is not None:
        sampler.tell(made := recorder.outputs(runs, steers=len(runs) != planned))
        if keep:
            batches.append(runs)
            outputs.append(made)
    return batches, outputs


def _key(stage: int) -> tuple[int, ...]:
    """A top-up has random streams of its own."""
    return (stage,) if stage else ()


def default_backend(problem: Problem) -> Backend:
    return DRStrat()


def check_serves(backend: Backend, problem: Problem) -> None:
    if not backend.can_serve(problem):
        raise DrstratError(
            f"The backend {backend.name} cannot serve {problem.name}, a {type(problem).__name__}."
        )
