"""The equivalent load of a lifetime, which is a root of the mean fatigue damage E[Yᵐ]."""

from collections.abc import Mapping
from dataclasses import dataclass

from drstrat.estimates import Estimate
from drstrat.estimation.estimator import WeightedRuns
from drstrat.estimation.interval import POSITIVE
from drstrat.estimation.names import estimate_name
from drstrat.estimation.quantities.base import Quantity, Reading, Span, SpanOverSet
from drstrat.problems.output import Output
from drstrat.regression.base import Prediction
from drstrat.result import Finding
from inner_solvers.arrays import Array

DAMAGE_NOTES = (
    "An equivalent load is a root of the mean damage E[Yᵐ], whose estimate is unbiased. The root errs low, by "
    "about (m − 1)/2 times the square of its relative standard error. Any variances shown are the damage's.",
)


@dataclass(frozen=True, kw_only=True, eq=False)
class MeanDamage(Finding):
    """The estimates of E[Yᵐ] behind the equivalent loads of the same names."""

    damage: list[Estimate]


class Damage(Quantity):
    lies_in_a_tail = True

    @property
    def notes(self) -> tuple[str, ...]:
        return DAMAGE_NOTES

    @staticmethod
    def answers(output: Output) -> bool:
        return output.wohler is not None

    def read(self, runs: WeightedRuns, pmf: Array) -> list[Reading]:
        average = self.average(runs, POSITIVE)
        damage, caveat = average.estimate("mean", pmf)
        return [Reading(self.load_estimate(damage), average, caveat)]

    def forecast(self, prediction: Prediction, masses: Array) -> dict[str, float]:
        return {name: self._load(damage) for name, damage in super().forecast(prediction, masses).items()}

    def spans(self, runs: WeightedRuns, pmf: Array, over_set: SpanOverSet) -> list[Span]:
        return [self._loads(over_set(self.average(runs, POSITIVE).cell_means))]

    def findings(self, runs: WeightedRuns, models: Mapping[str, Array], name: str) -> list[Finding]:
        average = self.average(runs, POSITIVE)
        names = [estimate_name(name, ["mean"], model, models)[0] for model in models]
        found = [average.estimate(each, pmf)[0] for each, pmf in zip(names, models.values(), strict=True)]
        return [MeanDamage(damage=[each.times(runs.unit, self.output.wohler or 1) for each in found])]

    def load_estimate(self, damage: Estimate) -> Estimate:
        """The root rises with the damage, so the interval keeps its coverage. The error is by the delta method."""
        assert self.output.wohler is not None
        load = self._load(damage.value)
        if load:
            error = load * damage.standard_error / (self.output.wohler * damage.value)
        else:
            error = self._load(damage.standard_error)
        return Estimate(
            name=damage.name, value=load, standard_error=error, interval=self._loads(damage.interval)
        )

    def _load(self, damage: float) -> float:
        assert self.output.wohler is not None
        repeats = (self.output.lifetime_cycles or 1) / (self.output.equivalent_cycles or 1)
        return (repeats * max(damage, 0.0)) ** (1 / self.output.wohler)

    def _loads(self, damages: Span) -> Span:
        return self._load(damages[0]), self._load(damages[1])
