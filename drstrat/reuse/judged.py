"""The ranges and worst cases of a batch that was planned with a set, and run elsewhere."""

from dataclasses import replace

import numpy as np

from drstrat.dr_strat.adaptive.setting import Robustness
from drstrat.dr_strat.ambiguity.rebuilt import Unjudged
from drstrat.estimation.answers import planned_answers
from drstrat.estimation.sample import Sample
from drstrat.estimation.views import Views
from drstrat.problems.base import Problem
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.result import Result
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
    setting = Robustness(ambiguity=ambiguity, defensive=1.0, effort=unjudged.effort).setting(problem)
    assert setting.adversary is not None
    if isinstance(planned.weighing, Weighing):
        sample = planned.weighing.surveyed(sample)
    answers = planned_answers(setting.task, Views.of(setting.task, sample))
    rng = np.random.default_rng(result.seed)
    outcome = setting.adversary.judge(result.replicates[0], sample, answers, rng)
    allocation = outcome.allocation and replace(outcome.allocation, scale=unjudged.scale)
    notes = list(dict.fromkeys([*result.notes, *outcome.notes]))
    return replace(result, replicates=[outcome], allocation=allocation, notes=notes)
