"""The worst that each input model's set can do to a finished study's estimates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from drstrat.dr_strat.adaptive.judging import Judged, judge_on_cells
from drstrat.dr_strat.adaptive.report import OverSets
from drstrat.dr_strat.ambiguity.base import Ambiguity
from drstrat.dr_strat.ambiguity.rebuilt import Unjudged
from drstrat.estimates import Estimate
from drstrat.estimation.answers import Answer
from drstrat.estimation.interval import ANY, EVENT
from drstrat.estimation.quantities.base import Span
from drstrat.estimation.sample import Sample
from drstrat.problems.task import UNNAMED
from drstrat.result import Allocation, Outcome
from inner_solvers import AmbiguitySet
from inner_solvers.arrays import Array, IntArray

ADAPTIVE = "adaptive"  # the estimator's name in an allocation
NOT_KEPT = (
    "This study began before sets could act on continuous inputs, and kept too little of its first batches to judge "
    "one. Its estimates trust the law as it is."
)


class Judge(Protocol):
    def judge(self, answer: Answer, name: str, sample: Sample, rng: np.random.Generator) -> list[Judged]:
        """For each of the answer's statistics, under the model of that name."""
        ...


@dataclass(frozen=True, eq=False)
class OnTheSupport:
    """A set of pmfs on the cells that the runs were drawn in."""

    pmf: Array
    members: AmbiguitySet
    label: str
    effort: int

    def judge(self, answer: Answer, name: str, sample: Sample, rng: np.random.Generator) -> list[Judged]:
        runs = answer.runs[name]
        return judge_on_cells(answer.quantity, runs, self.pmf, self.members, self.label, self.effort, rng)


@dataclass(frozen=True, kw_only=True, eq=False)
class Adversary:
    ambiguity: Ambiguity
    sizes: Sequence[Mapping[str, float]]
    models: Mapping[str, Array]
    judges: Mapping[str, Judge]
    strata: IntArray  # of each cell
    stratum_names: Sequence[str]
    needs_surveys: bool = False

    @property
    def unjudged(self) -> Unjudged:
        return Unjudged(
            name=self.ambiguity.name,
            sizes=self.sizes,
            scale=self.ambiguity.scale,
            order=getattr(self.ambiguity, "order", None),
            effort=max(getattr(each, "effort", 1) for each in self.judges.values()),
            ambiguity=self.ambiguity,
        )

    def judge(
        self, outcome: Outcome, sample: Sample, answers: Sequence[Answer], rng: np.random.Generator
    ) -> Outcome:
        """`outcome` with every estimate's range and worst error. Its allocation has the first one's worst pmfs."""
        if self.needs_surveys and any(batch.experience and not batch.survey for batch in sample.batches):
            return replace(outcome, notes=[*outcome.notes, NOT_KEPT])
        judged: dict[str, Judged] = {}
        for place, answer in enumerate(answers):
            own = sample.of_quantity(place)
            for model, judge in self.judges.items():
                for reading, found in zip(
                    answer.readings[model], judge.judge(answer, model, own, rng), strict=True
                ):
                    judged[reading.estimate.name] = _in_users_unit(found, reading.estimate, answer)
        errors = {each.name: each.standard_error for each in outcome.estimates}
        over_sets = OverSets(
            ranges={name: each.span for name, each in judged.items() if each.span},
            worst_standard_errors={
                name: errors[name] * np.sqrt(each.growth) for name, each in judged.items()
            },
            range_standard_errors={
                name: each.span_errors for name, each in judged.items() if each.span_errors
            },
            over_sets={name: each.details for name, each in judged.items() if each.details},
        )
        notes = [f"The worst-case variance and pmfs shown are those of {answers[0].name}."] * (
            len(answers) > 1
        )
        return replace(
            outcome,
            notes=[*outcome.notes, *notes],
            findings=[*outcome.findings, over_sets],
            allocation=self._allocation(sample, answers[0], judged, over_sets.ranges),
        )

    def _allocation(
        self, sample: Sample, first: Answer, judged: Mapping[str, Judged], ranges: Mapping[str, Span]
    ) -> Allocation:
        cases, nominal_variances = {}, {}
        for model, (leading, *_) in first.readings.items():
            name = leading.estimate.name if model == UNNAMED else model
            case, nominal = judged[leading.estimate.name].case, leading.average.variance(self.models[model])
            cases[name] = replace(
                case, variance=first.quantity.variance_of_g(case.variance, first.any_runs.unit)
            )
            nominal_variances[name] = first.quantity.variance_of_g(nominal, first.any_runs.unit)
        cell_runs = np.sum([batch.cell_runs for batch in sample.batches], axis=0)
        return Allocation(
            runs=np.bincount(self.strata[sample.joined("cells")], minlength=len(self.stratum_names)),
            strata=self.stratum_names,
            reference=cell_runs / cell_runs.sum(),
            worst_cases=cases,
            nominal_variances=nominal_variances,
            ambiguity=self.ambiguity.name,
            sizes=self.sizes,
            scale=self.ambiguity.scale,
            order=getattr(self.ambiguity, "order", None),
            estimator=ADAPTIVE,
            ranges={name: ranges[name] for name in cases if name in ranges},
        )


def _in_users_unit(judged: Judged, estimate: Estimate, answer: Answer) -> Judged:
    """The range also holds the estimate itself, and that of a probability lies within 0 and 1."""
    if judged.span is None or judged.span_errors is None:
        return judged
    unit = answer.any_runs.unit
    low, high, low_error, high_error = (float(unit * each) for each in (*judged.span, *judged.span_errors))
    limits = EVENT if answer.quantity.output.is_event else ANY
    low, high = np.clip([min(low, estimate.value), max(high, estimate.value)], *limits).tolist()
    return judged._replace(span=(low, high), span_errors=(low_error, high_error))
