"""What is expected of the terms that correct the first level: how each moves Y, and what that does to g."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drstrat.dr_strat.adaptive.chains import finished_samples, levels_of
from drstrat.dr_strat.adaptive.learning import Beliefs, Expectation
from drstrat.estimation.jumps import unseen_jumps
from drstrat.estimation.sample import Sample
from drstrat.estimation.survey import Outlook
from drstrat.estimation.terms import Pairs, Term
from drstrat.estimation.unseen import UNSEEN
from drstrat.problems.output import Output
from drstrat.problems.spaces.pool import Pool
from drstrat.regression.base import Belief, LawOfY, Posterior
from drstrat.regression.differences import difference_deviations
from inner_solvers.arrays import TINY, Array, IntArray

MOST_FITTED = (
    300  # samples of a term; more would add little to a smooth difference, and nothing to a noisy one
)
UNEXPLAINED = 0.5  # of a term's squares. A regression that leaves more is following noise, or gains little.
FAR = 40.0  # deviations, beyond which a normal density is 0 in float64
LEAST_SPREAD = 0.1  # of the first level's usual deviation, below which it says nothing of a difference


class Correction(NamedTuple):
    """One term, at each input of a pool. Each list has an entry for each quantity."""

    outlooks: list[list[Outlook]]  # one for each of the quantity's control variates
    states: list[object]  # of their regressions


class Rise(NamedTuple):
    """A term in Y: what its samples show, and a jump that they may have missed."""

    means: Array
    deviations: Array
    jumps: Array
    jump_chance: float

    @property
    def sizes(self) -> Array:
        return np.hypot(self.means, self.deviations)

    @property
    def unseen(self) -> Array:
        return self.jumps * np.sqrt(self.jump_chance)


def foresee(
    terms: Sequence[Term],
    sample: Sample,
    beliefs: Beliefs,
    pool: Pool,
    expected: Sequence[Expectation],
    rng: np.random.Generator,
) -> list[Correction]:
    """Of each term after the first. One that a regression explains has that forecast. The rest share one shape."""
    learner, later = beliefs.learner, terms[1:]
    if not later:
        return []
    seen = [*later, *_first_step(terms, sample)]
    inputs, outputs = zip(*(finished_samples(sample, term.levels) for term in seen), strict=True)
    features = learner.seen_features(np.vstack([pool.inputs, *inputs]))
    ends = np.cumsum([len(pool), *map(len, inputs)])[:-1]
    at_the_pool, *at_runs = np.split(features, ends)
    found = [Correction([], []) for _ in later]
    for number, (quantity, first) in enumerate(zip(learner.quantities, expected, strict=True)):
        output, unit = quantity.output, beliefs.units[number]
        in_y = [each[:, :, number] / unit for each in outputs]
        rises = [_coefficients(term, output) @ own for term, own in zip(seen, in_y, strict=True)]
        centers = list(map(np.median, rises))
        rises = [each - center for each, center in zip(rises, centers, strict=True)]
        spreads = _spreads(beliefs.fits.get(beliefs.fitted_places[number]), features)
        scales, (shape, *run_shapes) = _noises(spreads, features, ends, rises)
        usual = [np.sqrt(np.mean(each**2)) for each in run_shapes]
        pairs = [_pairs(term, in_y[at], run_shapes[at] / usual[at]) for at, term in enumerate(later)]
        jumps = _jumps(beliefs.sample.outputs[beliefs.sample.is_finished, number] / unit, pairs)
        jumps *= [abs(term.coefficients[np.argmax(term.levels)]) for term in later]
        for place, term in enumerate(later):
            state = _last_state(sample, term, number)
            explained, state = _explained(beliefs, at_runs[place], rises[place], at_the_pool, state, rng)
            means, deviations = explained or (np.zeros(len(pool)), scales[place] * shape)
            rise = Rise(
                centers[place] + means,
                deviations,
                jumps[place] / usual[place] * shape,
                UNSEEN / len(rises[place]),
            )
            found[place].outlooks.append(_in_g(rise, output, first, sum(term.coefficients)))
            found[place].states.append(state)
    return found


def _first_step(terms: Sequence[Term], sample: Sample) -> list[Term]:
    """The step up from the first level, if the terms skip it. The pilot has many, and they too show the shape."""
    (first,) = terms[0].levels
    step = Term((first + 1, first), (1.0, -1.0))
    is_skipped = all(first + 1 not in term.levels for term in terms) and first + 1 in levels_of(
        sample.batches[0]
    )
    return [step] if is_skipped and len(finished_samples(sample, step.levels)[0]) > 1 else []


def _is_y(output: Output) -> bool:
    return output.is_mean and output.wohler is None


def _coefficients(term: Term, output: Output) -> Array:
    """Of Y. For any other g they are made to sum to 0, and their sum goes by the first level's forecast."""
    coefficients = np.array(term.coefficients)
    if not _is_y(output):
        coefficients[np.argmax(term.levels)] -= coefficients.sum()
    return coefficients


def _pairs(term: Term, outputs: Array, shape: Array) -> Pairs:
    """The term's finest level and the nearest other. A difference is measured by the `shape` at its own input."""
    finest = int(np.argmax(term.levels))
    if len(outputs) == 1:
        return Pairs(outputs[0], np.zeros(len(shape)))
    fine, others = outputs[finest], np.delete(outputs, finest, axis=0)
    rises = fine - others
    rises -= np.median(rises, axis=1, keepdims=True)
    nearest = np.abs(rises).sum(axis=1).argmin()
    return Pairs(fine, others[nearest] + rises[nearest] * (1 - 1 / shape))


def _jumps(first: Array, pairs: Sequence[Pairs]) -> Array:
    """How far each term may jump in a sample that was not drawn, from the `first` level's outputs and the pairs."""
    if len(first) < 2:
        return np.zeros(len(pairs))
    values, counts = np.unique(first, return_counts=True)
    floor = values[counts.argmax()] if counts.max() > 1 and len(values) > 2 else np.nan
    terms = [Pairs(first, np.zeros(len(first)))]
    for each in pairs:  # levels that both rest on a floor, as a payoff does at 0, show nothing by agreeing
        is_off = (each.fine != floor) | (each.coarse != floor)
        terms.append(Pairs(each.fine[is_off], each.coarse[is_off]) if is_off.sum() > 1 else each)
    return unseen_jumps(terms)[0, 1:]


def _spreads(first: Belief | None, features: Array) -> Array:
    spreads = np.ones(len(features)) if first is None else first.at(features).posterior(Output()).deviation
    return np.maximum(spreads / (np.median(spreads) or 1.0), LEAST_SPREAD)


def _noises(
    spreads: Array, features: Array, ends: IntArray, rises: Sequence[Array]
) -> tuple[Array, list[Array]]:
    """Each term's scale, and their shape at the pool and at each term's samples, whose `features` are in that order.

    The first level's deviation is a further covariate, and a difference is expected to grow in proportion to it.
    """
    logs = np.log(spreads)
    covariates = np.column_stack([logs - logs.mean(), features])
    usual_slopes = np.r_[1.0, np.zeros(features.shape[1])]
    scales, shape = difference_deviations(np.split(covariates, ends)[1:], rises, covariates, usual_slopes)
    return scales, np.split(shape, ends)


def _last_state(sample: Sample, term: Term, quantity: int) -> object:
    alike = [each for each in sample.batches if each.round_cost == 0 and levels_of(each) == term.levels]
    return alike[-1].forecasts[quantity].state if alike else None


def _explained(
    beliefs: Beliefs, features: Array, rises: Array, at: Array, state: object, rng: np.random.Generator
) -> tuple[tuple[Array, Array] | None, object]:
    """The means and deviations of the rise, unless they leave most of it unexplained; and the fit's state."""
    regressor = beliefs.learner.regressor
    if regressor is None or not np.ptp(rises):
        return None, None
    rows = rng.permutation(len(rises))[:MOST_FITTED]
    try:
        belief = regressor.fit(features[rows], rises[rows], state, rng)
        left_out = belief.at(features[:1]).left_out(Output())
        if left_out is None or np.mean((rises[rows] - left_out.mean) ** 2) > UNEXPLAINED * rises[rows].var():
            return None, belief.state
        posterior = belief.at(at).posterior(Output())
    except Exception as error:  # any forecast is unbiased, so the runs made need not be lost
        beliefs.note_failure(error)
        return None, None
    return (np.clip(posterior.mean, rises.min(), rises.max()), posterior.deviation), belief.state


def _in_g(rise: Rise, output: Output, first: Expectation, total: float) -> list[Outlook]:
    """What a rise in Y does to each g of the first level's forecast. The term's coefficients sum to `total`."""
    if _is_y(output):
        return [Outlook(means=rise.means, deviations=np.hypot(rise.deviations, rise.unseen))]
    (posterior, _, further), law = first

    def beside(
        own: Posterior, deviations: Array, means: Array | float = 0.0, z: float | None = None
    ) -> Outlook:
        deviations = np.hypot(total * own.deviation, deviations)
        return Outlook(means=total * own.mean + means, deviations=deviations, threshold=z)

    if law is None:  # nothing relates the two, so the term is taken to vary as the first does
        return [beside(own, own.deviation, z=z) for z, own in [(None, posterior), *further]]
    if output.wohler is not None:
        slopes = output.wohler * posterior.mean / np.maximum(np.abs(law.centers), law.spreads)
        return [beside(posterior, slopes * np.hypot(rise.sizes, rise.unseen), slopes * rise.means)]
    if output.tail is None:
        return [beside(posterior, np.sqrt(_disagreement(output, posterior.mean, rise, law)))]
    outlooks, chances = [], []
    for (z, event), (_, excess) in zip(further[::2], further[1::2], strict=True):
        chances.append(_disagreement(output.tail.beyond(z), event.mean, rise, law))
        of_excess = np.hypot(rise.sizes, rise.unseen) * np.sqrt(np.minimum(event.mean + chances[-1], 1))
        outlooks += [beside(event, np.sqrt(chances[-1]), z=z), beside(excess, of_excess, z=z)]
    return [beside(posterior, np.sqrt(np.mean(chances, axis=0))), *outlooks]


def _disagreement(event: Output, chances: Array, rise: Rise, law: LawOfY) -> Array:
    """The chance that a threshold lies between two levels: their distance, times the density of Y about there.

    That density is a normal law's, unless the event's forecast `chances` show a longer tail.
    """
    from scipy.special import ndtri

    thresholds = [each for each in (event.above, event.below) if each is not None]
    distances = np.min([np.abs(law.centers - each) for each in thresholds], axis=0)
    margins = np.minimum(np.abs(ndtri(np.clip(chances, 0, 1))), FAR)

    def within(sizes: Array) -> Array:
        widths = np.maximum(np.hypot(law.spreads, sizes), TINY)
        scores = np.minimum(distances, margins * widths) / widths
        return sizes / widths * np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)

    return within(rise.sizes) + rise.jump_chance * within(rise.jumps)
