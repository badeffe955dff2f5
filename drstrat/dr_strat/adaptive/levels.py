"""Choosing each run's level with its inputs.

A pilot at every level picks the chain of levels that is worth its cost. The usual forecast is then of the chain's
first level, and each later term has one of its own. A term of deviation σ and cost C needs the effort σ √C at an input.
The min-max shares the budget by the sum of those, and each term takes its own part of that sum.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from drstrat.dr_strat.adaptive.batches import drawn_batch, round_of, survey_of
from drstrat.dr_strat.adaptive.learning import Beliefs, Expectation
from drstrat.dr_strat.adaptive.schedule import LEAST_BATCH, batch_sizes
from drstrat.errors import DrstratError
from drstrat.estimation.quantities.base import Quantity
from drstrat.estimation.sample import DrawnBatch, Forecast, Sample
from drstrat.estimation.survey import Outlook
from drstrat.estimation.terms import Term, cheapest_chain, telescope
from drstrat.helpers.units import unit_for
from drstrat.problems.output import Output
from drstrat.problems.spaces.pool import Pool
from drstrat.problems.spaces.slices import cut_slices
from drstrat.regression.base import Belief, LawOfY
from drstrat.regression.differences import difference_deviations
from inner_solvers.arrays import TINY, Array, IntArray

MOST_FITTED = (
    300  # samples of a term; more would add little to a smooth difference, and nothing to a noisy one
)
UNEXPLAINED = 0.5  # of a term's squares. A regression that leaves more is following noise, or gains little.
EVEN_EFFORT = (
    0.1  # of a term's mean deviation, which it has at every input, since a forecast of 0 may be wrong
)


class Steps(NamedTuple):
    """What is expected of the terms after the first, at each input of a pool."""

    outlooks: list[list[Outlook]]  # for each term, one for each quantity
    states: list[list[object]]  # of their regressions


@dataclass(frozen=True, eq=False)
class Ladder:
    """The terms of a study's chain of levels. `costs` are in runs of the finest."""

    terms: Sequence[Term]
    costs: Array

    @classmethod
    def of(cls, sample: Sample, costs: Array, quantities: Sequence[Quantity]) -> "Ladder":
        """From the first batch alone, which ran every level on the same inputs."""
        first = sample.first(1)
        outputs = first.outputs.reshape(len(costs), -1, len(quantities))
        outputs = outputs[:, ~np.isnan(outputs).any(axis=(0, 2))]
        if outputs.shape[1] < LEAST_BATCH:
            return cls(telescope([len(costs)]), costs)
        each = [_relative_variances(outputs[:, :, place], one.output) for place, one in enumerate(quantities)]
        return cls(telescope(cheapest_chain(np.max(each, axis=0), costs)), costs)

    def at_first_level(self, sample: Sample) -> Sample:
        """The runs that the usual forecast learns from. Its last batch is the first term's own."""
        (level,) = self.terms[0].levels
        is_kept = np.concatenate([batch.runs.tags["level"] for batch in sample.batches]) == level
        starts = np.cumsum([0, *(len(batch.runs) for batch in sample.batches)])
        order = sorted(range(len(sample.batches)), key=lambda at: sample.batches[at].round_cost != 0)
        kept = [np.flatnonzero(is_kept[starts[at] : starts[at + 1]]) for at in order]
        return Sample(
            batches=[
                sample.batches[at].of_runs(own) for at, own in zip(order, kept, strict=True) if len(own)
            ],
            outputs=np.vstack(
                [sample.outputs[starts[at] + own] for at, own in zip(order, kept, strict=True)]
            ),
        )

    def foresee(
        self,
        sample: Sample,
        beliefs: Beliefs,
        pool: Pool,
        expected: Sequence[Expectation],
        rng: np.random.Generator,
    ) -> Steps:
        """A term that a regression explains has that forecast. The others are noise, and share one shape."""
        learner = beliefs.learner
        differences = [_differences(sample, term) for term in self.terms[1:]]
        if not differences:
            return Steps([], [])
        features = learner.seen_features(np.vstack([pool.inputs, *(inputs for inputs, _ in differences)]))
        ends = np.cumsum([len(pool), *(len(rises) for _, rises in differences)])
        steps = Steps([[] for _ in differences], [[] for _ in differences])
        for number, (quantity, first) in enumerate(zip(learner.quantities, expected, strict=True)):
            rises = [each[:, number] / beliefs.units[number] for _, each in differences]
            noises = _noises(beliefs.fits.get(beliefs.fitted_places[number]), features, ends, rises)
            at_the_pool, *at_runs, _ = np.split(features, ends)
            for place, own in enumerate(rises):
                last = sample.batches[place - len(rises)] if len(sample.batches) > 1 else None
                rise, state = _explained(
                    beliefs, at_runs[place], own, at_the_pool, last and last.forecasts[number].state, rng
                )
                rise = rise or Outlook(means=np.zeros(len(pool)), deviations=noises[place])
                steps.outlooks[place].append(_in_g(rise, quantity.output, first))
                steps.states[place].append(state)
        return steps

    def efforts(self, first: Expectation, steps: Steps, quantity: int, masses: Array) -> Array:
        """σ √C for each term, (terms, inputs)."""
        deviations = np.array(
            [first.aim.posterior.deviation, *(each[quantity].deviations for each in steps.outlooks)]
        )
        deviations = np.hypot(deviations, EVEN_EFFORT * (deviations @ masses / masses.sum())[:, None])
        return np.maximum(deviations, TINY) * np.sqrt([[term.cost(self.costs)] for term in self.terms])

    def counts(self, shares: Array, size: float) -> IntArray:
        """The samples of each term, for its share of the cost. The first takes what rounding leaves."""
        costs = np.array([term.cost(self.costs) for term in self.terms])
        least = np.minimum(LEAST_BATCH, max(size // costs.sum(), 1))
        counts = least + np.floor(shares / shares.sum() * (size - least * costs.sum()) / costs)
        counts[0] += (size - counts @ costs) // costs[0]
        return counts.astype(np.int64)

    def draw_round(
        self,
        first: DrawnBatch,
        beliefs: Beliefs,
        pool: Pool,
        steps: Steps,
        densities: Array,
        counts: IntArray,
        rng: np.random.Generator,
    ) -> list[DrawnBatch]:
        """`first` is the first term's batch. `densities` and `counts` are those of the later terms."""
        task, batches = beliefs.learner.task, [first]
        for outlooks, states, density, count in zip(*steps, densities, counts.tolist(), strict=True):
            slices = cut_slices(
                density, np.argsort(outlooks[0].deviations, kind="stable"), count, distinct=False
            )
            survey = survey_of(task, pool, slices.expected, [[each] for each in outlooks])
            forecasts = [
                Forecast(controls=[], unit=unit, state=state)
                for unit, state in zip(beliefs.units, states, strict=True)
            ]
            batches.append(
                drawn_batch(task, pool, survey, slices.draw(rng), forecasts, first.experience, rng)
            )
        return round_of(batches, self.terms, self.costs)


def pilot_term(costs: Array) -> Term:
    return Term(tuple(range(1, len(costs) + 1)), (*[0.0] * (len(costs) - 1), 1.0))


def round_sizes(budget: int, inputs: int, count: int | None, costs: Array, before: int) -> list[int]:
    """Those of `batch_sizes`, if each can pay for a few samples of every term."""
    sizes = batch_sizes(budget, inputs, count, before)
    least = int(np.ceil(LEAST_BATCH * costs.sum()))
    if min(sizes) < least:
        raise DrstratError(
            f"A batch may cost {min(sizes)} runs of the finest level, and must run {LEAST_BATCH} inputs at every "
            f"level, for {least}. Raise the budget, or give fewer batches or fewer levels."
        )
    return sizes


def _relative_variances(outputs: Array, output: Output) -> Array:
    """Of each level's g and of each difference, over the finest's. `outputs` is (levels, inputs).

    Two levels disagree on an event about as often as their difference is large, so its variance falls only as the root.
    """
    outputs = outputs / unit_for(outputs, power=4)
    terms = outputs[:, None] - outputs * (1 - np.eye(len(outputs)))[:, :, None]
    # A few samples' squares would be ruled by the largest. Their roots scale alike, and are far steadier.
    variances = np.sqrt(np.abs(terms - np.median(terms, axis=2, keepdims=True))).mean(axis=2) ** 4
    variances /= variances[-1, -1] or 1.0
    return variances if output.is_mean else np.sqrt(variances)


def _differences(sample: Sample, term: Term) -> tuple[Array, Array]:
    """The inputs of every sample that ran both of the term's levels, and the fine output less the coarse."""
    inputs, rises, start = [], [], 0
    for batch in sample.batches:
        levels, outputs = batch.runs.tags["level"], sample.outputs[start : start + len(batch.runs)]
        start += len(batch.runs)
        fine, coarse = (levels == each for each in term.levels)
        if fine.any() and coarse.any():
            inputs.append(batch.runs.inputs[fine])
            rises.append(outputs[fine] - outputs[coarse])
    is_finished = ~np.isnan(np.vstack(rises)).any(axis=1)
    return np.vstack(inputs)[is_finished], np.vstack(rises)[is_finished]


def _noises(first: Belief | None, features: Array, ends: IntArray, rises: Sequence[Array]) -> Array:
    """Each term's deviation at the pool, whose `features` come before each term's own.

    The `first` level's deviation is a further covariate, and a difference is expected to grow in proportion to it.
    """
    spreads = np.ones(len(features)) if first is None else first.at(features).posterior(Output()).deviation
    logs = np.log(np.maximum(spreads, max(EVEN_EFFORT * np.median(spreads), TINY)))
    at_the_pool, *at_runs, _ = np.split(np.column_stack([logs - logs.mean(), features]), ends)
    return difference_deviations(at_runs, rises, at_the_pool, np.r_[0.5, np.zeros(features.shape[1])])


def _explained(
    beliefs: Beliefs, features: Array, rises: Array, at: Array, state: object, rng: np.random.Generator
) -> tuple[Outlook | None, object]:
    """The forecast of the difference in Y, unless it leaves most of that unexplained; and the fit's state."""
    regressor = beliefs.learner.regressor
    if regressor is None or not np.ptp(rises):
        return None, None
    rows = rng.permutation(len(rises))[:MOST_FITTED]
    try:
        belief = regressor.fit(features[rows], rises[rows], state, rng)
        left_out = belief.at(features[:1]).left_out(Output())
        if left_out is None or np.sum((rises[rows] - left_out.mean) ** 2) > UNEXPLAINED * np.sum(
            rises[rows] ** 2
        ):
            return None, belief.state
        posterior = belief.at(at).posterior(Output())
    except Exception as error:  # any forecast is unbiased, so the runs made need not be lost
        beliefs.note_failure(error)
        return None, None
    return Outlook(
        means=np.clip(posterior.mean, rises.min(), rises.max()), deviations=posterior.deviation
    ), belief.state


def _in_g(rise: Outlook, output: Output, first: Expectation) -> Outlook:
    """What a rise in Y does to g, about the first level's forecast."""
    if output.is_mean and output.wohler is None:
        return rise
    posterior, law = first.aim.posterior, first.of_y
    if law is None:  # nothing relates the two, so the term is taken to vary as the first does
        return Outlook(means=np.zeros(len(rise.means)), deviations=posterior.deviation)
    size = np.hypot(rise.means, rise.deviations)
    if output.wohler is not None:
        slopes = output.wohler * posterior.mean / np.maximum(np.abs(law.centers), law.spreads)
        return Outlook(means=slopes * rise.means, deviations=slopes * size)
    # The levels disagree if the threshold lies between them.
    return Outlook(means=np.zeros(len(size)), deviations=np.sqrt(_chance_within(posterior.mean, size, law)))


def _chance_within(chances: Array, reach: Array, law: LawOfY) -> Array:
    """That Y lies within half of `reach` of a threshold that it passes with these `chances`."""
    from scipy.special import ndtr, ndtri

    margins, half = -np.abs(ndtri(chances)), reach / np.maximum(2 * law.spreads, TINY)
    return ndtr(margins + half) - ndtr(margins - half)


def with_effort(expectation: Expectation, efforts: Array) -> Expectation:
    """The expectation by which the budget is shared: its deviation is the effort of all the terms."""
    posterior = replace(expectation.aim.posterior, deviation=efforts.sum(axis=0))
    return expectation._replace(aim=expectation.aim._replace(posterior=posterior))
