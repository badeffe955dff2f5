"""Which learner and which designer suit a problem."""

from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from drstrat.dr_strat.adaptive.design import Designer
from drstrat.dr_strat.adaptive.inputs import listed_whole, of_continuous, of_discrete
from drstrat.dr_strat.adaptive.joint_learner import JointLearner
from drstrat.dr_strat.adaptive.joint_outcome import asking_for
from drstrat.dr_strat.adaptive.learner import Learner
from drstrat.dr_strat.adaptive.outcome import models_of
from drstrat.dr_strat.adaptive.rare import RareDesigner, forecast_scores
from drstrat.dr_strat.adaptive.rare_cells import RareCellsDesigner
from drstrat.dr_strat.adaptive.tail_learner import TailLearner
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.output import Output
from drstrat.problems.study.other_inputs import ConditionalLaws
from drstrat.sampling.forecaster import Forecaster, GPForecaster
from inner_solvers.arrays import Array

Served = DiscreteProblem | ContinuousProblem

GIVES_THE_EVENT = Output(above=0.5)  # of a simulator that returns 0 or 1


@dataclass(frozen=True)
class Assembly:
    forecaster: Forecaster
    learn_from: str

    def learner(self, problem: Served, *, is_rare: bool = False) -> Learner:
        if problem.quantities:
            return self._joint_learner(problem, is_rare)
        is_continuous = isinstance(problem, ContinuousProblem)
        if isinstance(problem, ContinuousProblem):
            inputs = of_continuous(problem)
            inputs = replace(inputs, scores=partial(forecast_scores, problem.law)) if is_rare else inputs
        else:
            inputs = of_discrete(problem, sees_others=self.learn_from == "all", reaches_out=is_rare)
        forecaster = None if self.learn_from == "nothing" else self.forecaster
        if type(forecaster) is GPForecaster:  # a user's own is left alone
            forecaster = GPForecaster(
                light_tails=forecaster.light_tails or is_rare,
                try_smooth=forecaster.try_smooth or is_continuous,
            )
        output = event_or_mean(problem)
        if output.tail is None:
            return Learner(inputs=inputs, output=output, forecaster=forecaster)
        inputs = replace(inputs, stated=None)  # moments of Y say little of its tail
        return TailLearner(
            inputs=inputs, output=output, forecaster=forecaster, tail=output.tail, pmfs=_pmfs(problem)
        )

    def _joint_learner(self, problem: Served, is_rare: bool) -> JointLearner:
        """A pilot tells only of the first quantity, and moments that are stated beforehand of none."""
        parts = []
        for place, output in enumerate(problem.quantities.values()):
            part = self.learner(cast(Served, asking_for(problem, output)), is_rare=is_rare)
            inputs = replace(part.inputs, stated=None, earlier=None if place else part.inputs.earlier)
            parts.append(replace(part, inputs=inputs))
        first = parts[0]
        pmf = _pmfs(problem).mean(axis=0)
        return JointLearner(
            inputs=first.inputs, output=first.output, forecaster=first.forecaster, parts=parts, pmf=pmf
        )

    def for_rare_events(self, designer: Designer, problem: Served) -> Designer:
        """Inputs that follow laws can be drawn from far out in their tails. A table's rows cannot."""
        if isinstance(problem, ContinuousProblem):
            if problem.law.is_finite or listed_whole(problem.law):
                return designer
            designer = replace(designer, learner=self.learner(problem, is_rare=True))
            return RareDesigner(**vars(designer), law=problem.law)
        if problem.quantities or not isinstance(problem.other_inputs, ConditionalLaws):
            return designer
        rare_learner = self.learner(problem, is_rare=True)
        return RareCellsDesigner(
            **vars(designer), laws=problem.other_inputs, pmfs=_pmfs(problem), rare_learner=rare_learner
        )


def _pmfs(problem: Served) -> Array:
    return np.array(list(models_of(problem).values()))


def event_or_mean(problem: Served) -> Output:
    return problem.stated_output or GIVES_THE_EVENT
