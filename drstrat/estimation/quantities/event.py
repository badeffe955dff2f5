"""The probability that the output crosses a threshold."""

import numpy as np

from drstrat.estimation.estimator import WeightedRuns
from drstrat.estimation.interval import EVENT
from drstrat.estimation.quantities.base import Quantity, Reading, Span, SpanOverSet
from drstrat.problems.output import Output
from drstrat.regression.base import Prediction
from inner_solvers.arrays import Array


class Event(Quantity):
    lies_in_a_tail = True

    @staticmethod
    def answers(output: Output) -> bool:
        return output.is_event

    def read(self, runs: WeightedRuns, pmf: Array) -> list[Reading]:
        average = self.average(runs, EVENT)
        estimate, caveat = average.estimate("probability", pmf)
        return [Reading(estimate, average, caveat)]

    def forecast(self, prediction: Prediction, masses: Array) -> dict[str, float]:
        """The smaller side is summed, since a random pool's masses add up to 1 only on average."""
        law = prediction.law_of_y()
        g = prediction.posterior(self.output).mean > 0.5 if law is None else self.output(law.centers)
        chance = float(masses @ g)
        return {"probability": chance if chance < 0.5 else 1 - float(masses @ (1 - g))}

    def spans(self, runs: WeightedRuns, pmf: Array, over_set: SpanOverSet) -> list[Span]:
        low, high = np.clip(over_set(self.average(runs, EVENT).cell_means), 0, 1).tolist()
        return [(low, high)]
