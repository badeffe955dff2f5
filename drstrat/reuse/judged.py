"""The ranges and worst cases of a batch that was planned with a set, and run elsewhere."""

from dataclasses import replace

import numpy as np

from drstrat.dr_strat.adaptive.setting import Robustness
from drstrat.dr_strat.ambiguity.base import Ambiguity
from drstrat.dr_strat.ambiguity.rebuilt import Unjudged
from drstrat.estimation.answers import planned_answers
from drstrat.estimation.sample import Sample
from drstrat.estimation.views import Views
from drstrat.problems.base import Problem
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.result import Outcome, Result
from drstrat.results.files.weighing import Weighing
from drstrat.reuse.planned import Planned

NEEDS_THE_LAWS = (
    "The ranges and worst cases over the sets need the input laws, which no file keeps. For them, give the "
    "study's problem too."
)
NEEDS_THE_SET = (
    "No file keeps the set ambiguity={}, so its ranges and worst cases are left out. For them, repeat the "
    "command of task=allocate with runs=FILE."
)


def with_worst_cases(result: Result, planned: Planned, given: Problem | None) -> Result:
    """`result` answers the planned question. `given` is the user's problem, whose input models are the planned ones."""
    unjudged, sample = planned.stages[0].found(Unjudged), result.found(Sample)
    if unjudged is None or sample is None:
        return result
    problem = planned.problem if isinstance(planned.problem, DiscreteProblem | ContinuousProblem) else given
    if not isinstance(problem, DiscreteProblem | ContinuousProblem):
        return replace(result, notes=[*result.notes, NEEDS_THE_LAWS])
    if (ambiguity := unjudged.rebuilt(is_binned=isinstance(problem, DiscreteProblem))) is None:
        return replace(result, notes=[*result.notes, NEEDS_THE_SET.format(unjudged.name)])
    problem = problem.asking(planned.problem.task().outputs) if problem is given else problem
    if isinstance(planned.weighing, Weighing):
        sample = planned.weighing.surveyed(sample)
    outcome = judged_by(ambiguity, problem, sample, result.replicates[0], result.seed, unjudged.effort)
    allocation = outcome.allocation and replace(outcome.allocation, scale=unjudged.scale)
    notes = list(dict.fromkeys([*result.notes, *outcome.notes]))
    return replace(result, replicates=[outcome], allocation=allocation, notes=notes)


def judged_by(
    ambiguity: Ambiguity, problem: Problem, sample: Sample, outcome: Outcome, seed: int, effort: int = 1
) -> Outcome:
    """`outcome`, with its ranges and its allocation's worst cases over these sets.

    With no set, it has no allocation.
    """
    assert isinstance(problem, DiscreteProblem | ContinuousProblem)
    setting = Robustness(ambiguity=ambiguity, defensive=1.0, effort=effort).setting(problem)
    unjudged = replace(outcome, allocation=None)
    if setting.adversary is None:
        return unjudged
    answers = planned_answers(setting.task, Views.of(setting.task, sample))
    return setting.adversary.judge(unjudged, sample, answers, np.random.default_rng(seed))
