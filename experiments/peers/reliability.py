"""OpenTURNS's rare-event methods. They work in the standard normal space, as OpenTURNS itself would put them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import openturns as ot
from scipy import stats

from experiments.adaptive.reliability import Reliability

LEVEL = 0.1  # subset sampling's conditional probability
ELITE = 0.2  # cross-entropy's


class Counted:
    """A problem as an OpenTURNS event. Its noise is drawn afresh in each run, as a simulator's is."""

    def __init__(self, case: Reliability, seed: int) -> None:
        ot.RandomGenerator.SetSeed(seed)
        ot.Log.Show(ot.Log.NONE)
        self.case = case
        self.runs = 0
        self._rng = np.random.default_rng(seed)
        self.dimensions = len(case.laws)
        function = ot.PythonFunction(self.dimensions, 1, func_sample=self._responses)
        output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(self.dimensions)))
        self.event = ot.ThresholdEvent(output, ot.Less(), 0.0)

    def _responses(self, scores: Any) -> np.ndarray:
        chances = stats.norm.cdf(np.clip(scores, -8, 8))
        inputs = np.column_stack([law.ppf(each) for law, each in zip(self.case.laws, chances.T, strict=True)])
        self.runs += len(inputs)
        return (self.case.response(inputs) + self.case.noise * self._rng.standard_normal(len(inputs)))[
            :, None
        ]


def _sampled(algorithm: Any, count: int) -> float:
    algorithm.setMaximumOuterSampling(1)
    algorithm.setBlockSize(count)
    algorithm.setMaximumCoefficientOfVariation(0.0)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate()


def subset(counted: Counted, budget: int) -> float:
    """The true probability tells it how many levels share the budget."""
    levels = math.ceil(math.log(counted.case.probability, LEVEL))
    algorithm = ot.SubsetSampling(counted.event, 2.0, LEVEL)
    return _sampled(algorithm, 10 * round(budget / levels / 10))


def cross_entropy(counted: Counted, budget: int) -> float:
    """Likewise. Its steps move further than subset sampling's, so it is given about as many."""
    steps = math.ceil(math.log(counted.case.probability, LEVEL))
    return _sampled(ot.StandardSpaceCrossEntropyImportanceSampling(counted.event, ELITE), budget // steps)


def form_sampling(counted: Counted, budget: int) -> float:
    """FORM may take half of the budget to find the design point, and importance sampling has the rest."""
    solver = ot.Cobyla()
    solver.setStartingPoint([0.0] * counted.dimensions)
    solver.setMaximumCallsNumber(budget // 2)
    solver.setMaximumConstraintError(1e-2 + 3 * counted.case.noise)
    solver.setMaximumAbsoluteError(1e-2)
    solver.setCheckStatus(False)
    form = ot.FORM(solver, counted.event)
    form.run()
    return _sampled(ot.PostAnalyticalImportanceSampling(form.getResult()), budget - counted.runs)


METHODS: dict[str, Callable[[Counted, int], float]] = {
    "subset sampling": subset,
    "cross-entropy": cross_entropy,
    "FORM with importance sampling": form_sampling,
}


def study(method: str, case: Reliability, budget: int, seed: int) -> tuple[float, int]:
    """The estimate over the truth, or NaN if OpenTURNS gave up; and the runs made."""
    counted = Counted(case, seed)
    try:
        return METHODS[method](counted, budget) / case.probability, counted.runs
    except (RuntimeError, TypeError):  # it raises both
        return np.nan, counted.runs
