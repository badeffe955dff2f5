"""One pass through a study, from its pilot to its result, each step on a random stream of its own."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from drstrat.backend import Sampler
from drstrat.driver.costs import priced, unused_levels
from drstrat.driver.idle import idle_settings
from drstrat.driver.planning import Planner, Stage
from drstrat.driver.request import Request
from drstrat.driver.spending import check_spending, checked_cost
from drstrat.driver.stopping import first_totals, next_totals, precision_notes
from drstrat.driver.streams import SAMPLING, sampling_scope, stream, unless_first
from drstrat.errors import DrstratError
from drstrat.helpers.largest import parts_of
from drstrat.helpers.notes import Kind, Note
from drstrat.ledger.folder import Ledger
from drstrat.ledger.recorder import Awaiting, Recorder
from drstrat.ledger.rows import named_columns
from drstrat.memory import Memory, using
from drstrat.problems.base import Problem
from drstrat.result import Outcome, Result
from drstrat.results.fatigue import with_equivalent_loads
from drstrat.results.files.results import interim_record
from drstrat.results.fixed_records import with_series_errors
from drstrat.results.headlines import with_headlines
from drstrat.results.stages import combined
from drstrat.runs import Runs
from drstrat.simulators.base import Simulator
from drstrat.simulators.overlap import planned_workers
from inner_solvers.arrays import Array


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
        self._stage: Stage | None = None
        self._memory = Memory()  # of the replication under way
        self.recorder = Recorder(
            ledger.store if ledger else None, simulator, request.progress, request.problem
        )
        self._planner = Planner(
            request,
            self.recorder,
            deterministic=bool(simulator and simulator.deterministic),
            workers=1 if offline else planned_workers(simulator),
        )
        self.awaited: Runs | None = None

    @property
    def _problem(self) -> Problem:
        return self._planner.problem

    def result(self) -> Result:
        results: list[Result] = []
        try:
            for stage in self._stages(results):
                earlier = results.pop() if results and stage.plan.steps_after else None
                results.append(self._sample(stage, earlier))
        except Awaiting as awaiting:
            self.awaited = awaiting.runs
            return self._finish(self._listing(awaiting.runs))
        finally:
            self.recorder.withdraw()
        self.recorder.close()
        result = self._finish(combined(results))
        return replace(result, notes=[*result.notes, *precision_notes(result, self._request.precision)])

    def _stages(self, results: list[Result]) -> Iterator[Stage]:
        """Each stage in turn. Those whose budgets are known are all planned before any of their runs.

        With a precision, more may follow. They are planned from `results`, which the caller adds to after each stage.
        """
        request, planner, budget = self._request, self._planner, self._request.stated_budget
        begun = self._ledger.begun_budgets() if self._ledger else []
        budgets = self._ledger.budgets(budget) if self._ledger else [budget]
        planner.begun_stages, first_budgets = len(begun), budgets[:1]
        if request.adds_stages and budget:
            budgets, first_budgets = begun, begun[:1] or list(first_totals(request.problem, budget))
        stages = [planner.prepare(first_budgets)]
        for later in budgets[1:]:
            stages.append(planner.stage_after(stages[-1], later))
        if self._offline:
            self.recorder.simulator = None
        self._tell_progress(stages[-1])
        yield from stages
        last: Stage | None = stages[-1]
        while last and last.stated and budget and request.precision and request.adds_stages:
            totals = list(
                next_totals(self._finish(combined(results)), last.stated, request.precision, budget)
            )
            if last := planner.further_stage(last, totals) if totals else None:
                yield last

    def _tell_progress(self, last: Stage) -> None:
        """Tell the line of progress how many runs there will be, if the budget counts them."""
        request, tally = self._request, self.recorder.tally
        if request.budget and last.plan.lists_runs and not request.problem.level_count:
            tally.planned = request.budget * request.replications
        tally.may_end_early = request.precision is not None

    def _sample(self, stage: Stage, earlier: Result | None) -> Result:
        """Make a stage's runs. If it goes on from the `earlier` result, it returns one result for both."""
        request = self._request
        self._stage = stage
        if self._ledger:
            self._ledger.begin_stage(stage.stated, first_run=self.recorder.asked + 1)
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
            replicates.append(
                self._replicate(self._planner.for_replication(stage, replication), replication)[0]
            )
        planned = self._planned(stage, Runs.joined(batches) if batches else None)
        return replace(
            planned,
            allocation=first.allocation or planned.allocation,
            replicates=replicates,
            outputs=np.concatenate(outputs) if batches else None,
            notes=[*planned.notes, *first.notes],
        )

    def _replicate(
        self, stage: Stage, replication: int, earlier: Result | None = None
    ) -> tuple[Outcome, list[Runs], list[Array]]:
        """Simulate whatever the plan asks for. The first replication also returns its batches and outputs."""
        plan, recorder = stage.plan, self.recorder
        memory = recorder.follow(recorder.memory(sampling_scope(stage.number, stage.total, replication)))
        self._memory = memory
        rng = stream(self._request.seed, SAMPLING, replication, *unless_first(stage.number))
        with using(memory):
            if earlier is not None and plan.steps_after is not None:
                sampler = Sampler(plan.steps_after(earlier.replicates[0], rng), plan.quantities)
            else:
                sampler = plan.start(rng)
        allocated = None if plan.allocation is None else plan.allocation.runs.sum()
        is_first = replication == 0 and stage.number == 0
        batches, outputs = [], []
        spent, design = 0.0, None
        while (runs := sampler.ask()) is not None:
            spent += checked_cost(runs, self._problem, self._request.backend.name)
            runs = self._problem.with_levels(runs)
            check_spending(stage, spent, self._request.backend.name)
            so_far = partial(self._so_far, stage, runs, memory) if is_first else None
            ahead = memory.ahead and self._problem.with_levels(memory.ahead)
            made = recorder.outputs(runs, steers=len(runs) != allocated, so_far=so_far, ahead=ahead)
            with using(memory):
                sampler.tell(self._for_each_quantity(made))
            design = (runs, made) if len(runs) == allocated else None
            if replication == 0 and plan.lists_runs:
                batches.append(runs)
                outputs.append(made)
        outcome = priced(sampler.outcome, self._problem)
        if design is not None:
            outcome = with_series_errors(outcome, self._problem, plan.allocation, *design)
        return outcome, batches, outputs

    def _for_each_quantity(self, made: Array) -> Array:
        """A study with several quantities is told a column for each. A run that failed for one failed for all."""
        quantities = self._problem.quantities
        if not quantities:
            return made
        last = self.recorder.asked
        named = named_columns(self.recorder.named, range(last - len(made) + 1, last + 1))
        columns = np.column_stack([named.get(each.of or "", made) for each in quantities.values()])
        return np.where(np.isnan(made)[:, None], np.nan, columns)

    def _planned(self, stage: Stage, runs: Runs | None) -> Result:
        price = self._problem.finest_cost
        return Result(
            problem=self._problem,
            backend=self._request.backend.name,
            seed=self._request.seed,
            budget=stage.budget if price == 1 or stage.budget is None else stage.budget * price,
            allocation=stage.plan.allocation,
            runs=runs,
            notes=[*self._problem.notes, *stage.plan.notes],
            is_plain_mean=stage.plan.is_plain_mean,
        )

    def _unanswered(self, stage: Stage, runs: Runs) -> Result:
        """The first batch, with all that its estimates will need if it is the only one."""
        offered = self._memory.interim if stage.plan.is_one_batch else None
        return replace(self._planned(stage, runs), planned_findings=offered().findings if offered else ())

    def _listing(self, awaited: Runs) -> Result:
        """Build the result of a pass that stopped at the `awaited` runs, which are to be made elsewhere."""
        request, stage = self._request, self._stage
        first_batch = request.problem.pilot_runs + 1 + np.arange(len(awaited))
        is_whole = np.array_equal(awaited.tags["run"], first_batch) and self.recorder.asked == first_batch[-1]
        if stage and is_whole and not (self._ledger and (self._goes_on(stage) or request.adds_stages)):
            tags = {name: tag for name, tag in awaited.tags.items() if name != "run"}
            planned = self._unanswered(stage, replace(awaited, tags=tags))
            return replace(planned, notes=[*stage.plan.offline_notes, *planned.notes])
        columns = " and ".join(f"output_{name}" for name in parts_of(*self._problem.output_names)) or "output"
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

    def _goes_on(self, stage: Stage) -> bool:
        """Whether more batches may follow the first, so that `estimate` cannot finish the study from it."""
        plan = stage.plan
        return plan.adaptive or not (plan.allocation is not None or plan.is_plain_mean or plan.is_one_batch)

    @property
    def needs_a_ledger(self) -> bool:
        """Whether more batches may follow the one that is awaited."""
        return self._stage is None or self._goes_on(self._stage) or self._request.adds_stages

    def _so_far(self, stage: Stage, runs: Runs, memory: Memory) -> dict[str, Any] | None:
        """What can be estimated if the study stops during `runs`, as the content of a result.json."""
        if not self._goes_on(stage):
            return interim_record(self._finish(self._unanswered(stage, runs)))
        if memory.interim is None:
            return None
        try:
            outcome = priced(memory.interim(), self._problem)
        except DrstratError:  # nothing to estimate from yet, which must not stop the study
            return None
        planned = replace(self._planned(stage, None), allocation=None)
        return interim_record(
            self._finish(replace(planned, replicates=[outcome], notes=[*planned.notes, *outcome.notes]))
        )

    def _finish(self, result: Result) -> Result:
        """Count the pilot's runs in, and add the named outputs and the simulator's and the ledger's notes."""
        if pilot := self._request.problem.pilot_runs:
            cost = pilot if self._problem.finest_cost == 1 else pilot * self._problem.finest_cost
            replicates = [replace(outcome, cost=outcome.cost + cost) for outcome in result.replicates]
            result = replace(result, replicates=replicates)
            if result.runs is not None and not result.awaits_outputs:
                result = replace(result, runs=result.runs.numbered(pilot + 1))
        if result.runs is not None:
            result = replace(result, runs=replace(result.runs, types=self._problem.input_types))
        if result.outputs is not None:
            numbers = range(pilot + 1, pilot + 1 + len(result.outputs))
            result = replace(result, named_outputs=named_columns(self.recorder.named, numbers))
        if self._simulator and self._simulator.stand_in:
            result = replace(result, notes=[Note(self._simulator.stand_in, Kind.STAND_IN), *result.notes])
        result = with_headlines(with_equivalent_loads(result), self._request.failures)
        notes = [*result.notes, *idle_settings(self._problem, self._request.backend), *self.recorder.notes()]
        notes += unused_levels(self._problem, self._request.backend)
        notes += self._ledger.notes() if self._ledger else []
        return replace(
            result,
            budget=self._request.stated_budget,
            notes=list(dict.fromkeys(notes)),
            study_dir=self._ledger.store.folder if self._ledger else None,
        )
