"""The mean of the output."""

from drstrat.estimation.estimator import WeightedRuns
from drstrat.estimation.interval import ANY, Average
from drstrat.estimation.quantities.base import Quantity, Reading
from drstrat.problems.output import Output
from inner_solvers.arrays import Array


class Mean(Quantity):
    @staticmethod
    def answers(output: Output) -> bool:
        return output.is_mean

    def read(self, runs: WeightedRuns, pmf: Array) -> list[Reading]:
        if runs.replicates is None:
            average = self.average(runs, ANY)
        else:
            weights = pmf[runs.cells] * runs.weights
            centers = runs.replicates.centers(self.output(runs.outputs), weights, runs.cell_count)
            average = Average(runs, self.output, centers, ANY)
        estimate, caveat = average.estimate("mean", pmf)
        return [Reading(estimate, average, caveat)]
