"""What the backends with fixed strata share: the sets, the reference and the worst case."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drstrat import memory
from drstrat.backend import Backend, Plan, Progress, run_budget
from drstrat.dr_strat.ambiguity.base import Ambiguity, guarded_sets
from drstrat.dr_strat.ambiguity.standard import usual
from drstrat.dr_strat.audit import audit_allocation
from drstrat.dr_strat.balance import is_absolute, model_weights
from drstrat.dr_strat.certificate import with_upper_bounds
from drstrat.dr_strat.estimator import StratifiedEstimator, as_allocated, as_planned
from drstrat.dr_strat.face import Face
from drstrat.dr_strat.outer.objective import Objective
from drstrat.dr_strat.outer.space import Space
from drstrat.dr_strat.reference import Allocate, covering_reference, optimize_reference
from drstrat.dr_strat.setting import Setting
from drstrat.dr_strat.settled import SettledPlan, compact, with_centers
from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.helpers.notes import Kind, Note
from drstrat.problems.base import Problem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.study.pilot import WAYS
from drstrat.result import Allocation
from drstrat.runs import MOST_RUNS
from inner_solvers import AmbiguitySet, VarianceForm
from inner_solvers.arrays import Array

REFERENCES = ("mean", "optimized")
ESTIMATORS = ("weighted", "control_variate")
MOST_EFFORT = 100  # a thorough search can take a minute at an effort of 1
MOST_CERTIFY_SECONDS = 86_400  # a day
NO_PILOT = Note(
    "There is no pilot, so the allocation and its worst case take g to vary alike everywhere, by a made-up amount. "
    "The estimates and their intervals rest on the runs alone. backend=dr_adaptive learns as it goes.",
    Kind.WARNING,
)
UNCENTERED = (
    "This study began in a release that measured g from 0, and keeps that allocation and estimator. If the "
    "output lies far from 0 they waste runs: a new study, in another study_dir, would not."
)
LARGEST_WEIGHT = 1e250  # leaves room below the largest float for the sums and products of the search


class StratifiedBackend(Backend[DiscreteProblem]):
    """A rule for allocating runs to fixed strata, judged by its worst case. `DRStrat` explains the arguments."""

    serves: type[Problem] | tuple[type[Problem], ...] = DiscreteProblem
    takes_default_reference = False  # a baseline stays a baseline, whatever the problem prefers
    balance: str | None = None  # only the min-max has a choice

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
        self.estimator = checks.choice("estimator", estimator, ESTIMATORS)
        self.certify = checks.flag("certify", certify)
        self.certify_seconds = checks.number(
            "certify_seconds", certify_seconds, least=0, most=MOST_CERTIFY_SECONDS
        )
        self.face = face or Face()
        self.ambiguity = ambiguity or usual()
        self.effort = checks.whole("effort", effort, least=1, most=MOST_EFFORT)
        self.min_per_stratum = (
            None
            if min_per_stratum is None
            else checks.whole("min_per_stratum", min_per_stratum, least=1, most=MOST_RUNS)
        )

    @abstractmethod
    def allocate(self, setting: Setting) -> Allocation:
        """Apply the rule.

        Args:
            setting: the problem with its sets, reference and objective.

        Returns:
            The runs in each stratum, with their worst case.
        """

    def check_ahead(self, problem: DiscreteProblem, budget: int) -> None:
        least = (self.min_per_stratum or problem.min_per_stratum) * len(problem.stratum_names)
        if budget < least:
            raise DrstratError(
                f"The pilot's {problem.pilot_runs} runs leave {budget}, and the strata need {least}. "
                f"Raise budget to {problem.pilot_runs + least}, or shrink the pilot."
            )
        guarded_sets(self.ambiguity, problem)

    def aim(
        self, problem: DiscreteProblem, sets: list[AmbiguitySet], space: Space
    ) -> tuple[list[AmbiguitySet], Allocate]:
        """Say what an optimized reference is chosen for.

        Args:
            problem: with its estimator set.
            sets: one for each input model.
            space: the allocations that spend the budget.

        Returns:
            The sets to optimize against, and the allocation that follows from the strata's deviations.
        """
        return sets, space.proportional_to

    def plan(
        self, problem: DiscreteProblem, budget: float | None, rng: np.random.Generator, progress: Progress
    ) -> Plan:
        runs = run_budget(problem, budget)
        if not problem.has_moments and not problem.has_other_inputs:
            raise DrstratError(f"A study needs a pilot, to learn where runs are worth most. {WAYS}")
        settled = memory.settle(
            "plan", lambda: self._work_out(self.setting(problem, runs, rng, progress)), rng
        )
        if settled.judged_by != self._judging_settings():
            settled = self._judge_again(settled, problem, rng, progress)
        allocation = settled.allocation
        estimator = StratifiedEstimator(
            as_planned(problem, allocation), allocation.runs, allocation.reference
        )
        notes: list[str] = [] if problem.has_moments else [NO_PILOT]
        if problem.unit != 1:
            notes.append(
                f"To fit a float64, the allocation's variances and errors are for Y / {problem.unit:.6g}."
            )
        return Plan(
            steps=estimator.steps,
            allocation=allocation,
            notes=[*notes, *settled.notes, *settled.judging_notes],
        )

    def _work_out(self, setting: Setting) -> SettledPlan:
        problem = setting.problem
        budget = setting.space.budget
        allocation = self.allocate(setting)
        audit_allocation(self, problem, allocation, budget)
        centers = None if memory.began_in_format_1() else problem.centers
        return self._judge(with_centers(allocation, centers), setting)

    def _judge(self, allocation: Allocation, setting: Setting) -> SettledPlan:
        """Add the proofs and the faced sets, which have no say in the runs."""
        judging = replace(setting, notes=[])
        if self.certify:
            allocation = with_upper_bounds(allocation, judging, self.certify_seconds)
        allocation = self.face.judge(allocation, judging)
        return SettledPlan(
            allocation=compact(allocation),
            notes=setting.notes,
            judged_by=self._judging_settings(),
            judging_notes=judging.notes,
        )

    def _judging_settings(self) -> str:
        faced = {label: (type(each).__name__, vars(each)) for label, each in self.face.sets.items()}
        return repr((self.certify and self.certify_seconds, faced, self.face.scales))

    def _judge_again(
        self, settled: SettledPlan, problem: DiscreteProblem, rng: np.random.Generator, progress: Progress
    ) -> SettledPlan:
        """For a study that is resumed with another `certify` or `face`. Its allocation stands."""
        allocation = settled.allocation
        problem = as_planned(problem, allocation)
        form = _checked_form(problem, allocation.reference)
        setting = Setting(
            problem=problem,
            ambiguity=self.ambiguity,
            space=Space(strata=len(allocation.runs), budget=int(allocation.runs.sum()), floor=1),
            reference=allocation.reference,
            objective=Objective(form, guarded_sets(self.ambiguity, problem), rng, self.effort),
            rng=rng,
            progress=progress,
            notes=settled.notes,
        )
        return self._judge(allocation, setting)

    def setting(
        self, problem: DiscreteProblem, budget: int, rng: np.random.Generator, progress: Progress
    ) -> Setting:
        """Build the sets, the reference and the objective.

        Args:
            problem: with its moments known.
            budget: the runs to allocate.
            rng: all the randomness of planning.
            progress: shows one line of text to the user.

        Returns:
            What `allocate` works from.
        """
        floor = self.min_per_stratum or problem.min_per_stratum
        space = Space(strata=len(problem.stratum_names), budget=budget, floor=floor)
        sets = guarded_sets(self.ambiguity, problem)
        problem = as_allocated(problem, problem.stratum_names, self.estimator)
        reference, notes = covering_reference(problem, sets)
        if memory.began_in_format_1() and problem.control is None and not problem.is_indicator:
            problem.centers = np.zeros(space.strata)  # centers would ask for other runs than it holds
            notes.append(UNCENTERED)
        form = _checked_form(problem, reference)
        inner_rng, outer_rng = rng.spawn(2)
        default = problem.default_reference if self.takes_default_reference else "mean"
        is_optimized = (self.reference or default) == "optimized"
        weights = None
        if not is_absolute(self.balance, len(sets)):
            progress("Finding the least variance of each input model alone")
            kept = self.defensive if is_optimized else 1.0
            weights = self._weights(problem, sets, reference, kept, space, rng.spawn(1)[0])
        objective = Objective(form, sets, inner_rng, self.effort, weights)
        if is_optimized:
            against, allocate = self.aim(problem, sets, space)
            [reference_rng] = rng.spawn(1)
            joint = optimize_reference(
                problem.form,
                problem.strata,
                reference,
                against,
                allocate,
                reference_rng,
                defensive=self.defensive,
                progress=progress,
                weights=weights,
            )
            reference = joint.reference
            objective = Objective(_checked_form(problem, reference), sets, inner_rng, self.effort, weights)
            if against is sets:
                objective.learn(joint.pmfs)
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

    def _weights(
        self,
        problem: DiscreteProblem,
        sets: list[AmbiguitySet],
        reference: Array,
        kept: float,
        space: Space,
        rng: np.random.Generator,
    ) -> Array:
        """A study of a model alone has the same strata and budget, and keeps the share `kept` of `reference`."""

        def optimum(models: Sequence[int], weights: Array) -> float:
            return optimize_reference(
                problem.form,
                problem.strata,
                reference,
                [sets[each] for each in models],
                space.proportional_to,
                rng,
                defensive=kept,
                progress=lambda message: None,
                weights=weights,
            ).value

        proportional = space.proportional_to(np.bincount(problem.strata, reference).astype(np.float64))
        of_proportional = problem.form(proportional, reference).value(problem.nominal)
        return model_weights(self.balance, optimum, of_proportional)


def _checked_form(problem: DiscreteProblem, reference: Array) -> VarianceForm:
    """The variance with one run in each stratum."""
    with np.errstate(over="ignore"):
        form = problem.form(np.ones(len(problem.stratum_names)), reference)
    if not np.all(form.second_moment < LARGEST_WEIGHT):
        raise DrstratError(
            f"The stated moments of g reach {np.sqrt(form.second_moment.max()):.3g}, which is too large to work with. "
            "State them, and give the output, in a larger unit."
        )
    if not np.all(form.square_weights < LARGEST_WEIGHT):
        point = problem.support[np.argmax(form.square_weights)]
        raise DrstratError(
            f"The reference is so small at x = {point.tolist()} that the variance overflows. "
            "Raise it there, or drop that point."
        )
    return form
