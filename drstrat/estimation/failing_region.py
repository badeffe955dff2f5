"""How much of the input law the simulator fails on, and how much of each estimate lies there."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from drstrat.estimates import Estimate
from drstrat.estimation.estimator import WeightedRuns
from drstrat.estimation.interval import EVENT, Average
from drstrat.estimation.sample import Sample
from drstrat.helpers.notes import Kind, Note
from drstrat.result import Finding
from inner_solvers.arrays import Array


@dataclass(frozen=True, kw_only=True, eq=False)
class FailingRegion(Finding):
    """How much of each input model lies where the simulator fails, and how much of each estimate comes from there.

    Both are weighted sums. The runs do not follow the input law, so the plain share of them that failed tells neither.
    """

    failure_chances: list[Estimate]  # that a run fails, under each input model
    forecast_shares: Mapping[str, float]  # of each estimate, which no run could check

    @property
    def note(self) -> Note:
        worst = max(self.failure_chances, key=lambda each: each.value)
        low, high = np.clip(worst.interval, *EVENT)
        under = f"Under {worst.name}, the" if worst.name else "The"
        name, share = max(self.forecast_shares.items(), key=lambda pair: abs(pair[1]))
        return Note(
            f"{under} simulator fails on about {100 * np.clip(worst.value, *EVENT):.2g}% of the inputs "
            f"({100 * low:.2g}% to {100 * high:.2g}%), and later batches avoided any region where it does. What it "
            f"would give there is unknown: the forecast alone supplies {100 * abs(share):.0f}% of {name}.",
            Kind.WARNING,
        )


def find_failing_region(
    runs: Mapping[str, WeightedRuns], models: Mapping[str, Array], shares: Iterable[tuple[str, float]]
) -> FailingRegion | None:
    """None unless a batch was planned with a forecast of the failures."""
    sample = next(iter(runs.values())).sample
    if not any(batch.failures for batch in sample.batches) or sample.is_finished.all():
        return None
    chances = [_of_failing(runs[model].sample).estimate(model, pmf)[0] for model, pmf in models.items()]
    return FailingRegion(failure_chances=chances, forecast_shares=dict(shares))


def _of_failing(sample: Sample) -> Average:
    """The average of whether a run failed."""
    failed = np.where(sample.is_finished, 0.0, 1.0)
    runs = WeightedRuns(replace(sample.without_forecasts_of_y(), outputs=failed[:, None]), unit=1.0)
    pairs = zip(sample.batches, runs.constant_controls(0.0), strict=True)
    return Average(runs, np.asarray, [batch.failures or zero for batch, zero in pairs], EVENT)
