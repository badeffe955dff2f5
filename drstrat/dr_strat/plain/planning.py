"""The plan of crude or Sobol sampling for several models, a set, a quantile or several quantities."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drstrat.backend import Plan, Progress
from drstrat.dr_strat.adaptive.schedule import Turn
from drstrat.dr_strat.adaptive.setting import Robustness, Served
from drstrat.dr_strat.adaptive.study import Study
from drstrat.dr_strat.ambiguity.base import Ambiguity, guarded_sets
from drstrat.dr_strat.ambiguity.standard import Nominal
from drstrat.dr_strat.plain.drawing import PlainChooser, Points
from drstrat.dr_strat.reference import covering_reference
from drstrat.errors import DrstratError
from drstrat.problems.base import Problem
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.laws.guard import rehearse_law


def asks_for_one_mean(problem: Problem) -> bool:
    """Whether it has one quantity, which is the mean of some g."""
    return not problem.quantities and not problem.output.tail


def is_one_mean_of_one_law(problem: Problem, ambiguity: Ambiguity) -> bool:
    """Whether the plain average of the runs says all that is asked."""
    is_trusted = not ambiguity.is_named or isinstance(ambiguity, Nominal)
    is_one_law = isinstance(problem, ContinuousProblem) and problem.population is None
    return is_one_law and is_trusted and asks_for_one_mean(problem)


def plain_plan(
    problem: Served,
    runs: int,
    points: Points,
    *,
    ambiguity: Ambiguity,
    effort: int,
    progress: Progress,
    notes: Sequence[str] = (),
) -> Plan:
    if runs < 2:
        raise DrstratError("One run cannot show its own error. Give a budget of 2 or more.")
    setting = Robustness(ambiguity=ambiguity, defensive=1.0, effort=effort).setting(problem)
    # Every run is of the finest level, and a row may be drawn twice.
    setting = replace(setting, task=replace(setting.task, costs=None, deterministic=False))
    law, reference = None, np.ones(1)
    if isinstance(problem, DiscreteProblem):
        reference, covering_notes = covering_reference(problem, guarded_sets(ambiguity, problem))
        notes = [*notes, *covering_notes]
    elif problem.population is None:
        law = problem.law
        rehearse_law(law)
    chooser = PlainChooser(
        task=setting.task, space=setting.space, points=points, law=law, reference=reference
    )
    study = Study(
        problem=problem,
        setting=setting,
        chooser=chooser,
        turns=lambda spent: [Turn(runs)],
        progress=progress,
        may_starve=False,
        is_one_batch=True,
        batch_of=chooser.of_the_law,
    )
    return study.plan(notes, adaptive=False)
