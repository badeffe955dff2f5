"""Is a set wide enough for a site's own seasons? Each block of a record is held out in turn.

The set is built and sized from the other blocks. Its range should then hold the answer under the held-out block's own
frequencies. Both use one estimate of g in each cell, so only the input model differs.
"""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drstrat.dr_strat.adaptive.doubts import CellDoubt
from drstrat.dr_strat.adaptive.judging import range_over
from drstrat.dr_strat.adaptive.setting import Robustness
from drstrat.dr_strat.ambiguity.base import Ambiguity, guarded_sets
from drstrat.dr_strat.estimator import as_planned
from drstrat.estimation.answers import Answer, planned_answers
from drstrat.estimation.estimator import WeightedRuns
from drstrat.estimation.quantities.base import Span, SpanOverSet
from drstrat.estimation.sample import Sample
from drstrat.estimation.views import Views, under
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.study.evidence import FEWEST_ROWS, Evidence
from drstrat.result import Result
from inner_solvers.arrays import Array

HELD_OUT = "held_out"  # the key of result.json


@dataclass(frozen=True, kw_only=True)
class Fold:
    """One block of one record. The figures are of the study's first statistic."""

    model: str
    block: int
    expected: float  # under the other blocks
    low: float  # this and the next: the range over their set
    high: float
    answer: float  # under the held-out block
    error: float  # the standard error that these runs would have there


class Reader(NamedTuple):
    """The first statistic under any pmf on one model's cells."""

    value_and_error: Callable[[Array], tuple[float, float]]
    span: Callable[[Array, SpanOverSet], Span]


def held_out_folds(result: Result, ambiguity: Ambiguity, blocks: int) -> list[Fold]:
    """Empty if no input model is a record, or the set cannot give a range."""
    return [
        fold
        for problem, own, readers in _on_cells(result, ambiguity)
        for fold in _folds(problem, own, readers, blocks)
    ]


def _on_cells(
    result: Result, ambiguity: Ambiguity
) -> Iterator[tuple[DiscreteProblem, Ambiguity, dict[str, Reader]]]:
    """Binned inputs are one problem on cells. Each record of continuous ones has its own."""
    problem, sample = result.problem, result.found(Sample)
    assert isinstance(problem, DiscreteProblem | ContinuousProblem) and result.allocation is not None
    if sample is None:
        assert isinstance(problem, DiscreteProblem)
        yield problem, ambiguity, dict.fromkeys(problem.models, _by_the_moments(result, problem))
        return
    setting = Robustness(ambiguity=ambiguity, defensive=1.0).setting(problem)
    answer = planned_answers(setting.task, Views.of(setting.task, sample))[0]
    if isinstance(problem, DiscreteProblem):
        yield problem, ambiguity, {name: _by_the_runs(answer, runs) for name, runs in answer.runs.items()}
        return
    for name, doubt in setting.adversary.judges.items() if setting.adversary else ():
        if isinstance(doubt, CellDoubt):
            parted = under(doubt.population, doubt.model, sample.of_quantity(0), cells=doubt.cells)
            yield (
                doubt.as_a_problem,
                doubt.ambiguity,
                {name: _by_the_runs(answer, answer.runs[name].of(parted))},
            )


def _by_the_moments(result: Result, problem: DiscreteProblem) -> Reader:
    allocation = result.allocation
    assert allocation is not None
    form = as_planned(problem, allocation).form(allocation.runs, allocation.reference)

    def value_and_error(pmf: Array) -> tuple[float, float]:
        return float(pmf @ problem.mean), float(np.sqrt(np.maximum(form.value(pmf), 0)))

    return Reader(value_and_error, lambda pmf, over_set: over_set(problem.mean))


def _by_the_runs(answer: Answer, runs: WeightedRuns) -> Reader:
    def value_and_error(pmf: Array) -> tuple[float, float]:
        estimate = answer.quantity.read(runs, pmf)[0].estimate
        return estimate.value, estimate.standard_error

    return Reader(value_and_error, lambda pmf, over_set: answer.quantity.spans(runs, pmf, over_set)[0])


def _folds(
    problem: DiscreteProblem, ambiguity: Ambiguity, readers: dict[str, Reader], blocks: int
) -> Iterator[Fold]:
    evidence = problem.evidence
    if not isinstance(evidence, Evidence):
        return
    records = {
        name: each for name, each in evidence.records.items() if len(each.cells) >= blocks * FEWEST_ROWS
    }
    for block in range(blocks if records else 0):
        is_held = {
            name: np.arange(len(each.cells)) * blocks // len(each.cells) == block
            for name, each in records.items()
        }
        others = {name: each.part(~is_held[name]) for name, each in records.items()}
        trained = copy.copy(problem)
        trained.models = {**problem.models, **{name: each.pmf for name, each in others.items()}}
        trained.nominal = np.array(list(trained.models.values()))
        trained.evidence = Evidence({**evidence.records, **others}, evidence.radii, evidence.confidence)
        sets = dict(zip(trained.models, guarded_sets(ambiguity, trained), strict=True))
        for name, record in records.items():
            reader, pmf = readers[name], others[name].pmf
            low, high = reader.span(pmf, range_over(sets[name], f"ambiguity={ambiguity.name}"))
            answer, error = reader.value_and_error(record.part(is_held[name]).pmf)
            if np.isfinite([low, high]).all():
                expected = reader.value_and_error(pmf)[0]
                yield Fold(
                    model=name,
                    block=block + 1,
                    expected=expected,
                    low=low,
                    high=high,
                    answer=answer,
                    error=error,
                )
