"""Before a study's own runs: its pilot, its strata, and a plan for each stage of its budget."""

import copy
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from drstrat.backend import Plan, run_budget
from drstrat.dr_strat.audit import audit_allocation
from drstrat.driver.costs import explaining_the_unit, in_finest_runs
from drstrat.driver.request import Request
from drstrat.driver.stopping import is_precise, is_the_adaptive_loop
from drstrat.driver.streams import (
    PILOT,
    PLANNING,
    SAMPLING,
    budget_label,
    sampling_scope,
    stream,
    unless_first,
)
from drstrat.errors import DrstratError
from drstrat.ledger.recorder import Recorder
from drstrat.ledger.store import PILOT_SCOPE
from drstrat.memory import Conditions, Memory, settle, using
from drstrat.problems.base import Problem
from drstrat.problems.design import DesignProblem
from drstrat.strata_search.design import with_designed_strata


@dataclass(frozen=True, kw_only=True)
class Stage:
    """The first part of a budget, or one that a top-up added."""

    number: int
    stated: float | None  # the study's budget, up to and with this stage
    total: float | None  # the same in runs of the finest level, if the problem has `costs`
    budget: float | None  # its own share
    plan: Plan
    memory: Memory  # of the plan


class Planner:
    """`problem` is the request's own until `prepare` has run its pilot and designed its strata."""

    def __init__(
        self, request: Request, recorder: Recorder, *, deterministic: bool, workers: int = 1
    ) -> None:
        self._workers = workers if is_the_adaptive_loop(request.backend) else 1
        self._is_former = False
        self.begun_stages = 0  # that have runs in the ledger
        self._request = request
        self._recorder = recorder
        self._unpiloted = request.problem
        if deterministic:
            self._unpiloted = copy.copy(request.problem)
            self._unpiloted.deterministic = True
        if isinstance(self._unpiloted, DesignProblem):
            self._unpiloted = copy.copy(self._unpiloted)
            self._unpiloted.failures = request.failures
        self.problem = self._unpiloted

    def prepare(self, first_budgets: Iterable[float | None]) -> Stage:
        """Plan the first stage, on the first of these budgets that is large enough."""
        piloted = self._run_pilot(0)

        def first_stage(budget: float | None) -> Stage:
            self.problem = self._design_strata(piloted, in_finest_runs(piloted, budget), 0)
            return self.stage_after(None, budget)

        return _first_possible(first_stage, first_budgets)

    def further_stage(self, last: Stage, budgets: Iterable[float]) -> Stage | None:
        """Plan a stage after `last`, on the first of these whole budgets that is large enough. None if none is."""
        try:
            return _first_possible(partial(self.stage_after, last), budgets)
        except DrstratError:
            return None

    def _run_pilot(self, replication: int) -> Problem:
        """Run the pilot, if there is one, and return the problem with what it showed."""
        problem = self._unpiloted
        if not problem.pilot_runs:
            return problem
        self._request.progress("Simulating the pilot")
        scope = f"{PILOT_SCOPE} {replication}" if replication else PILOT_SCOPE
        memory = self._recorder.follow(self._recorder.memory(scope))
        rng = stream(self._request.seed, PILOT, *unless_first(replication))
        with using(memory):
            runs = settle("pilot", lambda: problem.pilot(rng))
        outputs = self._recorder.outputs(problem.with_levels(runs))
        self._request.progress("Fitting the pilot")
        return problem.informed(runs, outputs)

    def _design_strata(self, problem: Problem, total: float | None, replication: int) -> Problem:
        """Design the strata, if the problem asks for that. A top-up keeps those of the first stage."""
        request = self._request
        if getattr(problem, "strata_design", None) is None:
            return problem
        budget = run_budget(problem, total) - request.problem.pilot_runs
        planning = partial(stream, request.seed, PLANNING, *((0, replication) if replication else ()))
        with using(
            self._recorder.follow(self._recorder.memory(f"strata {budget_label(total)} {replication}"))
        ):
            return with_designed_strata(problem, request.backend, budget, planning, request.progress)

    def for_replication(self, stage: Stage, replication: int) -> Stage:
        """Repeat the pilot and the plan for a later replication. A fixed allocation of one input is shared instead."""
        request = self._request
        if not request.problem.pilot_runs or not (request.problem.has_other_inputs or stage.plan.steps_after):
            return stage
        problem = self._design_strata(self._run_pilot(replication), stage.total, replication)
        memory = self._recorder.follow(
            self._recorder.memory(f"plan 0 {budget_label(stage.total)} {replication}")
        )
        memory.conditions = stage.memory.conditions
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
        return replace(plan, quantities=problem.quantities)

    def stage_after(self, last: Stage | None, stated: float | None) -> Stage:
        """The stage that takes the study's budget to `stated`."""
        request = self._request
        if last and (request.replications > 1 or not last.plan.lists_runs):
            raise DrstratError(
                "An optimization, or a study with replications, cannot be topped up. "
                f"Give budget={last.stated} to go on with it, or another study_dir."
            )
        number, spent = (last.number + 1, last.total) if last else (0, request.problem.pilot_runs)
        total = in_finest_runs(request.problem, stated)
        with explaining_the_unit(request.problem, stated):
            return self._stage(number, stated, spent, total)

    def _conditions(self, number: int, total: float | None) -> Conditions:
        """A stage's conditions. Those that shape its batches are stored as it begins, and read back on resuming.

        The precision itself is not stored, so a study may go on to a finer one.
        """
        request, recorder = self._request, self._recorder
        checks_precision = request.precision is not None and not request.adds_stages

        def as_it_begins() -> tuple[int, bool, bool]:
            is_former = self._is_former or recorder.has_choices(sampling_scope(number, total, 0))
            return (1, False, True) if is_former else (self._workers, checks_precision, False)

        with using(recorder.follow(recorder.memory(f"conditions {number} {budget_label(total)}"))):
            workers, is_open_ended, self._is_former = settle("conditions", as_it_begins)
        return Conditions(
            workers=workers,
            is_open_ended=is_open_ended,
            is_former=self._is_former,
            is_enough=partial(is_precise, request.precision or 0.0, request.failures)
            if checks_precision
            else None,
            is_closed=number + 1 < self.begun_stages,
        )

    def _stage(self, number: int, stated: float | None, spent: float | None, total: float | None) -> Stage:
        seed = self._request.seed
        added = total - spent if total and spent else total
        memory = self._recorder.memory(f"plan {number} {budget_label(total)}")
        memory.conditions = cache(partial(self._conditions, number, total))
        is_a_trial = number > 0 or self._request.adds_stages
        try:
            plan = self._audited_plan(
                self.problem, added, memory, stream(seed, PLANNING, *unless_first(number))
            )
            if is_a_trial and not (number and plan.steps_after):  # some judge their budget only as they start
                with using(self._recorder.memory(sampling_scope(number, total, 0))):
                    plan.start(stream(seed, SAMPLING, 0, number))
        except DrstratError as error:
            if not number:
                raise
            raise DrstratError(
                f"With {spent} spent already, budget={total} leaves {added} for a further stage, "
                f"which cannot be planned. {error} That is on top of the {spent}."
            ) from error
        return Stage(number=number, stated=stated, total=total, budget=added, plan=plan, memory=memory)


def _first_possible(plan: Callable[[Any], Stage], budgets: Iterable[float | None]) -> Stage:
    """The stage for the first budget that the backend accepts. If it accepts none, its last refusal is raised."""
    *smaller, largest = budgets
    for budget in smaller:
        with suppress(DrstratError):
            return plan(budget)
    return plan(largest)
