"""What the backends with fixed strata share: the sets, the reference and the worst case."""

from abc import abstractmethod

import numpy as np

from drstrat import checks
from drstrat.backend import Backend, Plan, Progress, run_budget
from drstrat.dr_strat.ambiguity.base import Ambiguity
from drstrat.dr_strat.ambiguity.standard import L2
from drstrat.dr_strat.certificate import with_upper_bounds
from drstrat.dr_strat.estimator import StratifiedEstimator, as_allocated
from drstrat.dr_strat.face import Face
from drstrat.dr_strat.outer.objective import Objective
from drstrat.dr_strat.outer.space import Space
from drstrat.dr_strat.reference import Allocate, optimize_reference
from drstrat.dr_strat.setting import Setting
from drstrat.errors import DrstratError
from drstrat.problems.base import Problem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.result import Allocation
from inner_solvers import AmbiguitySet
from inner_solvers.arrays import Array

REFERENCES = ("mean", "optimized")
UNCOVERED_SHARE = 0.05  # of a uniform pmf, given to the points that the reference leaves out


class StratifiedBackend(Backend):
    """A rule for allocating runs to strata, judged by its worst case under `ambiguity` (L2 if None).

    Args:
        effort: multiplies the length of the inner solvers' thorough search.
        face: other sets to judge the finished allocation by.
        reference: `mean` draws from the problem's reference, and `optimized` chooses one with the allocation.
            None means `mean`, but for DR-strat on a study.
        defensive: an optimized reference is at least this share of the problem's own, at every point.
        estimator: `weighted`, or `control_variate`, which subtracts the problem's E[g | x] from each run.
        certify: prove an upper bound on each worst case, in about `certify_seconds` at most for them all.
    """

    serves: type[Problem] | tuple[type[Problem], ...] = DiscreteProblem
    takes_default_reference = False  # a baseline stays a baseline, whatever the problem prefers

    def __init__(
        self,
        ambiguity: Ambiguity | None = None,
        *,
        min_per_stratum: int | None = None,
        effort: int = 1,
        face: Face | None = None,
        reference: str | None = None,
        defensive: float = 0.05,
        estimator: str = "weighted",
        certify: bool = False,
        certify_seconds: float = 30.0,
    ) -> None:
        self.reference = None if reference is None else checks.choice("reference", reference, REFERENCES)
        self.defensive = checks.number("defensive", defensive, least=1e-4, most=1)
        self.estimator = checks.choice("estimator", estimator, ("weighted", "control_variate"))
        self.certify = checks.flag("certify", certify)
        self.certify_seconds = checks.number("certify_seconds", certify_seconds, least=0)
        self.face = face or Face()
        self.ambiguity = ambiguity or L2()
        self.effort = checks.whole("effort", effort, least=1)
        self.min_per_stratum = (
            None if min_per_stratum is None else checks.whole("min_per_stratum", min_per_stratum, least=1)
        )

    @abstractmethod
    def allocate(self, setting: Setting) -> Allocation: ...

    def check_ahead(self, problem: Problem, budget: int) -> None:
        assert isinstance(problem, DiscreteProblem)
        least = (self.min_per_stratum or problem.min_per_stratum) * len(problem.stratum_names)
        if budget < least:
            raise DrstratError(
                f"The pilot's {problem.pilot_runs} runs leave {budget}, and the strata need {least}. "
                f"Raise budget to {problem.pilot_runs + least}, or shrink the pilot."
            )
        self.ambiguity.sets(problem)

    def aim(
        self, problem: DiscreteProblem, sets: list[AmbiguitySet], space: Space
    ) -> tuple[list[AmbiguitySet], Allocate]:
        """The sets that a reference is optimized against, and the allocation that it may count on."""
        return sets, space.proportional_to

    def plan(
        self, problem: Problem, budget: float | None, rng: np.random.Generator, progress: Progress
    ) -> Plan:
        assert isinstance(problem, DiscreteProblem)
        setting = self.setting(problem, run_budget(problem, budget), rng, progress)
        allocation = self.allocate(setting)
        if self.certify:
            allocation = with_upper_bounds(allocation, setting, self.certify_seconds)
        allocation = self.face.judge(allocation, setting)
        estimator = StratifiedEstimator(setting.problem, allocation.runs, allocation.reference)
        return Plan(steps=estimator.steps, allocation=allocation, notes=setting.notes)

    def setting(
        self, problem: DiscreteProblem, budget: int, rng: np.random.Generator, progress: Progress
    ) -> Setting:
        floor = self.min_per_stratum or problem.min_per_stratum
        space = Space(strata=len(problem.stratum_names), budget=budget, floor=floor)
        sets = self.ambiguity.sets(problem)
        problem = as_allocated(problem, problem.stratum_names, self.estimator)
        reference, notes = _covering_reference(problem, sets)
        with np.errstate(over="ignore"):
            form = problem.form(np.ones(space.strata), reference)
        if not np.all(form.square_weights < 1e250):
            point = problem.support[np.argmax(form.square_weights)]
            raise DrstratError(
                f"The reference is so small at x = {point.tolist()} that the variance overflows. "
                "Raise it there, or drop that point."
            )
        inner_rng, outer_rng = rng.spawn(2)
        objective = Objective(form, sets, inner_rng, self.effort)
        method = self.reference or (problem.default_reference if self.takes_default_reference else "mean")
        if method == "optimized":
            against, allocate = self.aim(problem, sets, space)
            joint = optimize_reference(
                problem,
                reference,
                against,
                allocate,
                rng.spawn(1)[0],
                defensive=self.defensive,
                progress=progress,
            )
            reference = joint.reference
            objective = Objective(problem.form(form.allocation, reference), sets, inner_rng, self.effort)
            objective.learn(joint.pmfs if against is sets else ())
            notes.append(
                f"The reference was optimized, with {self.defensive:.0%} kept on the mean reference. "
                f"Its worst case found is within {joint.gap:.2%} of the best that any such reference allows."
            )
        return Setting(
            problem=problem,
            ambiguity=self.ambiguity,
            space=space,
            reference=reference,
            objective=objective,
            rng=outer_rng,
            progress=progress,
            notes=[*self.ambiguity.notes(problem), *notes],
        )


def _covering_reference(problem: DiscreteProblem, sets: list[AmbiguitySet]) -> tuple[Array, list[str]]:
    """A point that is never drawn but may have mass would bias the estimate, so give it some."""
    reference = problem.reference
    if reference.all():
        return reference, []
    needed = np.any([member.reachable() for member in sets], axis=0) | problem.nominal.any(axis=0)
    needed |= np.bincount(problem.strata, reference)[problem.strata] == 0  # its floor must be drawn somewhere
    uncovered = needed & (reference == 0)
    if not uncovered.any():
        return reference, []
    added = uncovered * UNCOVERED_SHARE / len(reference)
    first = ", ".join(f"{x:g}" for x in problem.support[uncovered][0])
    note = (
        f"The reference is 0 at {uncovered.sum()} of the points that may have mass (the first is x = {first}). "
        f"They were given {added.sum():.2%} of it, so that the estimates stay unbiased."
    )
    return reference * (1 - added.sum()) + added, [note]
