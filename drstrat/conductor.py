"""One pass through a study, from its pilot to its result, each step on a random stream of its own."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from drstrat import checks
from drstrat.backend import Plan, Sampler, run_budget
from drstrat.dr_strat.audit import audit_allocation
from drstrat.errors import DrstratError, PluginError
from drstrat.memory import Memory, settle, using
from drstrat.notes import Kind, Note
from drstrat.problems.base import Problem
from drstrat.request import Request
from drstrat.result import Outcome, Result
from drstrat.results.fatigue import with_equivalent_loads
from drstrat.results.files.plans import ONE_DESIGN
from drstrat.results.files.results import record
from drstrat.results.ledger.folder import Ledger
from drstrat.results.ledger.recorder import Awaiting, Recorder
from drstrat.results.ledger.rows import named_columns
from drstrat.results.ledger.store import PILOT_SCOPE
from drstrat.results.stages import combined
from drstrat.runs import Runs
from drstrat.simulators.base import Simulator
from drstrat.strata_search.design import with_designed_strata
from inner_solvers.arrays import Array

PLANNING, SAMPLING, PILOT = range(3)  # the independent random streams of one seed
ROUND_OFF = 1e-9  # of a budget, in a sum of costs


def stream(seed: int, *purpose: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(checks.whole("seed", seed), spawn_key=purpose))


@dataclass(frozen=True, kw_only=True)
class _Stage:
    """The first part of a budget, or one that a top-up added."""

    number: int
    total: float | None  # the study's budget, up to and with this stage
    budget: float | None  # its own share
    plan: Plan
    memory: Memory  # of the plan


class Conductor:
    """Stored choices and runs are read back, and the rest are made.

    With `offline`, the simulator makes only the pilot. The pass then ends at the first batch without outputs.
    """

    def __init__(
        self, request: Request, simulator: Simulator | None, ledger: Ledger | None, *, offline: bool = False
    ) -> None:
        self._request = request
        self._simulator = simulator
        self._ledger = ledger
        self._offline = offline
        self._unpiloted = request.problem
        if simulator is not None and simulator.deterministic:
            self._unpiloted = copy.copy(request.problem)
            self._unpiloted.deterministic = True
        self._problem = self._unpiloted  # until its pilot has informed it
        self._stage: _Stage | None = None
        self.recorder = Recorder(
            ledger.store if ledger else None, simulator, request.progress, request.problem
        )
        self.awaited: Runs | None = None

    def result(self) -> Result:
        request = self._request
        totals = self._ledger.budgets(request.budget) if self._ledger else [request.budget]
        try:
            self._problem = self._informed(0)
            self._problem = self._stratified(self._problem, totals[0], 0)
            if self._offline:
                self.recorder.simulator = None
            results: list[Result] = []
            for stage in self._plan(totals):
                earlier = results.pop() if results and stage.plan.steps_after else None
                results.append(self._sample(stage, earlier))
        except Awaiting as awaiting:
            self.awaited = awaiting.runs
            return self._finish(self._listing(awaiting.runs))
        self.recorder.close()
        return self._finish(combined(results))

    def _informed(self, replication: int) -> Problem:
        """The problem once its pilot, if it has one, has run."""
        problem = self._unpiloted
        if not problem.pilot_runs:
            return problem
        self._request.progress("Simulating the pilot")
        scope = f"{PILOT_SCOPE} {replication}" if replication else PILOT_SCOPE
        memory = self.recorder.follow(self.recorder.memory(scope))
        rng = stream(self._request.seed, PILOT, *_key(replication))
        with using(memory):
            runs = settle("pilot", lambda: problem.pilot(rng))
        outputs = self.recorder.outputs(runs)
        self._request.progress("Fitting the pilot")
        return problem.informed(runs, outputs)

    def _stratified(self, problem: Problem, total: float | None, replication: int) -> Problem:
        """With the strata that it waited to have designed. A top-up keeps those of the first stage."""
        request = self._request
        if getattr(problem, "strata_design", None) is None:
            return problem
        budget = run_budget(problem, total) - request.problem.pilot_runs
        planning = partial(stream, request.seed, PLANNING, *((0, replication) if replication else ()))
        with using(self.recorder.follow(self.recorder.memory(f"strata {_amount(total)} {replication}"))):
            return with_designed_strata(problem, request.backend, budget, planning, request.progress)

    def _afresh(self, stage: _Stage, replication: int) -> _Stage:
        """A replication repeats the pilot and the plan too, but for a fixed allocation of one input."""
        request = self._request
        if not request.problem.pilot_runs or not (request.problem.has_other_inputs or stage.plan.steps_after):
            return stage
        problem = self._stratified(self._informed(replication), stage.total, replication)
        memory = self.recorder.follow(self.recorder.memory(f"plan 0 {_amount(stage.total)} {replication}"))
        rng = stream(request.seed, PLANNING, 0, replication)
        return replace(stage, plan=self._audited_plan(problem, stage.budget, memory, rng))

    def _audited_plan(
        self, problem: Problem, budget: float | None, memory: Memory, rng: np.random.Generator
    ) -> Plan:
        request = self._request
        with using(memory):
            plan = request.backend.plan(problem, budget, rng, request.progress)
        if plan.allocation is not None:
            audit_allocation(request.backend, problem, plan.allocation, budget)
        return plan

    def _plan(self, totals: Sequence[float | None]) -> list[_Stage]:
        """Every stage is planned before any of their runs."""
        request = self._request
        stages: list[_Stage] = []
        for number, (spent, total) in enumerate(pairwise([request.problem.pilot_runs, *totals])):
            if number and (request.replications > 1 or not stages[0].plan.lists_runs):
                raise DrstratError(
                    "An optimization, or a study with replications, cannot be topped up. "
                    f"Give budget={spent} to go on with it, or another study_dir."
                )
            added = total - spent if total and spent else total
            memory = self.recorder.memory(f"plan {number} {_amount(total)}")
            try:
                rng = stream(request.seed, PLANNING, *_key(number))
                plan = self._audited_plan(self._problem, added, memory, rng)
                if number and not plan.steps_after:  # some backends judge their budget only as they start
                    with using(self.recorder.memory(_sampling_scope(number, total, 0))):
                        plan.start(stream(request.seed, SAMPLING, 0, number))
            except DrstratError as error:
                if not number:
                    raise
                raise DrstratError(
                    f"With {spent} spent already, budget={total} leaves {added} for a further stage, "
                    f"which cannot be planned. {error} That is on top of the {spent}."
                ) from error
            stages.append(_Stage(number=number, total=total, budget=added, plan=plan, memory=memory))
        return stages

    def _sample(self, stage: _Stage, earlier: Result | None) -> Result:
        """With `earlier`, the stage goes on from that result, and returns one for both."""
        request = self._request
        self._stage = stage
        if self._ledger:
            self._ledger.begin_stage(stage.total, first_run=self.recorder.asked + 1)
        self.recorder.follow(stage.memory)
        self.recorder.expects_failures = stage.plan.expects_failures
        request.progress("Simulating")
        first, batches, outputs = self._replicate(stage, 0, earlier)
        if earlier is not None and earlier.runs is not None and earlier.outputs is not None:
            batches.insert(0, earlier.runs)
            outputs.insert(0, earlier.outputs)
        replicates = [first]
        for replication in range(1, request.replications):
            request.progress(f"Replication {replication + 1} of {request.replications}")
            replicates.append(self._replicate(self._afresh(stage, replication), replication)[0])
        planned = self._planned(stage, Runs.joined(batches) if batches else None)
        return replace(
            planned,
            allocation=first.allocation or planned.allocation,
            replicates=replicates,
            outputs=np.concatenate(outputs) if batches else None,
            notes=[*planned.notes, *first.notes],
        )

    def _replicate(
        self, stage: _Stage, replication: int, earlier: Result | None = None
    ) -> tuple[Outcome, list[Runs], list[Array]]:
        """Simulate whatever the plan asks for. The first replication also returns its batches and outputs."""
        plan, recorder = stage.plan, self.recorder
        memory = recorder.follow(recorder.memory(_sampling_scope(stage.number, stage.total, replication)))
        rng = stream(self._request.seed, SAMPLING, replication, *_key(stage.number))
        with using(memory):
            if earlier is not None and plan.steps_after is not None:
                sampler = Sampler(plan.steps_after(earlier.replicates[0], rng))
            else:
                sampler = plan.start(rng)
        sampler.expect(len(self._problem.quantities))
        allocated = None if plan.allocation is None else plan.allocation.runs.sum()
        is_first = replication == 0 and stage.number == 0
        batches, outputs = [], []
        spent = 0.0
        while (runs := sampler.ask()) is not None:
            spent += self._checked_cost(runs)
            self._check_spending(stage, spent)
            so_far = partial(self._so_far, stage, runs, memory) if is_first else None
            made = recorder.outputs(runs, steers=len(runs) != allocated, so_far=so_far)
            with using(memory):
                sampler.tell(self._for_each_quantity(made))
            if replication == 0 and plan.lists_runs:
                batches.append(runs)
                outputs.append(made)
        return sampler.outcome, batches, outputs

    def _for_each_quantity(self, made: Array) -> Array:
        """A study with several quantities is told a column for each. A run that failed for one failed for all."""
        quantities = self._problem.quantities
        if not quantities:
            return made
        last = self.recorder.asked
        named = named_columns(self.recorder.named, range(last - len(made) + 1, last + 1))
        columns = np.column_stack([named.get(each.of or "", made) for each in quantities.values()])
        return np.where(np.isnan(made)[:, None], np.nan, columns)

    def _checked_cost(self, runs: Runs) -> float:
        """Of a batch that a backend asks for, before any of it is run."""
        shape = (len(runs), len(self._problem.input_names)) if isinstance(runs, Runs) else None
        if shape is None or np.shape(runs.inputs) != shape or not len(runs):
            raise PluginError(
                f"The backend {self._request.backend.name} asked for a batch that is not a drstrat.Runs with at "
                f"least one seed, and for each seed a row of {', '.join(self._problem.input_names)}."
            )
        return self._problem.cost_of(runs)

    def _check_spending(self, stage: _Stage, spent: float) -> None:
        """An optimization's budget is that of each estimate, and has no total."""
        if stage.budget is not None and stage.plan.lists_runs and spent > stage.budget * (1 + ROUND_OFF):
            raise PluginError(
                f"The backend {self._request.backend.name} asked for runs that cost {spent:,.10g} in all, on a "
                f"budget of {stage.budget:,.10g}. Its last batch was not run. Make it keep to the budget."
            )

    def _planned(self, stage: _Stage, runs: Runs | None) -> Result:
        return Result(
            problem=self._problem,
            backend=self._request.backend.name,
            seed=self._request.seed,
            budget=stage.budget,
            allocation=stage.plan.allocation,
            runs=runs,
            notes=[*self._problem.notes, *stage.plan.notes],
        )

    def _listing(self, awaited: Runs) -> Result:
        """The result of a pass that ended at runs with no outputs."""
        request, stage = self._request, self._stage
        first_batch = request.problem.pilot_runs + 1 + np.arange(len(awaited))
        is_whole = np.array_equal(awaited.tags["run"], first_batch) and self.recorder.asked == first_batch[-1]
        if stage and is_whole and not (self._ledger and self._goes_on(stage)):
            tags = {name: tag for name, tag in awaited.tags.items() if name != "run"}
            planned = self._planned(stage, replace(awaited, tags=tags))
            return replace(planned, notes=[*stage.plan.offline_notes, *planned.notes])
        columns = (
            " and ".join(f"output_{name}" for name in dict.fromkeys(self._problem.output_names)) or "output"
        )
        note = (
            f"These {len(awaited):,} runs are the next batch. Make them, add their outputs as a column named "
            f"{columns}, and repeat this command with runs=FILE (in Python, allocate with outputs=). "
            "That gives the batch after, and in the end the estimates."
        )
        return Result(
            problem=self._problem,
            backend=request.backend.name,
            seed=request.seed,
            budget=request.budget,
            runs=awaited,
            awaits_outputs=True,
            notes=[note, *self._problem.notes, *(stage.plan.notes if stage else ())],
        )

    def _goes_on(self, stage: _Stage) -> bool:
        """Whether more batches may follow the first, so that `estimate` cannot finish the study from it."""
        is_one_batch = stage.plan.allocation is not None or self._request.backend.name in ONE_DESIGN
        return stage.plan.adaptive or not is_one_batch

    @property
    def needs_a_ledger(self) -> bool:
        """Whether more batches may follow the one that is awaited."""
        return self._stage is None or self._goes_on(self._stage)

    def _so_far(self, stage: _Stage, runs: Runs, memory: Memory) -> dict[str, Any] | None:
        """What can be estimated if the study stops during `runs`, as the content of a result.json."""
        if not self._goes_on(stage):
            return record(self._finish(self._planned(stage, runs)))
        if memory.interim is None:
            return None
        try:
            outcome = memory.interim()
        except DrstratError:  # nothing to estimate from yet, which must not stop the study
            return None
        planned = replace(self._planned(stage, None), allocation=None)
        return record(
            self._finish(replace(planned, replicates=[outcome], notes=[*planned.notes, *outcome.notes]))
        )

    def _finish(self, result: Result) -> Result:
        """With the pilot counted in, and what the simulator and the ledger have to say."""
        if pilot := self._request.problem.pilot_runs:
            replicates = [replace(outcome, cost=outcome.cost + pilot) for outcome in result.replicates]
            result = replace(result, replicates=replicates)
            if result.runs is not None and not result.awaits_outputs:
                result = replace(result, runs=result.runs.numbered(pilot + 1))
        if result.runs is not None:
            result = replace(result, runs=replace(result.runs, types=self._problem.input_types))
        if result.outputs is not None:
            numbers = range(pilot + 1, pilot + 1 + len(result.outputs))
            result = replace(result, named_outputs=named_columns(self.recorder.named, numbers))
        result = with_equivalent_loads(result)
        notes = [*result.notes, *self.recorder.notes(), *(self._ledger.notes() if self._ledger else ())]
        if self._simulator and self._simulator.stand_in:
            notes.insert(0, Note(self._simulator.stand_in, Kind.STAND_IN))
        return replace(
            result,
            budget=self._request.budget,
            notes=list(dict.fromkeys(notes)),
            study_dir=self._ledger.store.folder if self._ledger else None,
        )


def _key(stage: int) -> tuple[int, ...]:
    """A top-up has random streams of its own."""
    return (stage,) if stage else ()


def _amount(total: float | None) -> str:
    """In a scope, so that choices made for a mistyped budget are never read for the corrected one."""
    return f"{total:.15g}" if isinstance(total, float) else str(total)


def _sampling_scope(stage: int, total: float | None, replication: int) -> str:
    return f"sample {stage} {_amount(total)} {replication}"
