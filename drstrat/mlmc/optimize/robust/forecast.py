"""What the regression expects of each goal at any design, under the worst of some laws."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from drstrat.mlmc.optimize.robust.laws import InputLaws
from drstrat.mlmc.optimize.robust.regression import JointRegression
from drstrat.problems.design import Target
from drstrat.problems.output import Output
from drstrat.problems.spaces.pool import spread_over_ranks
from drstrat.problems.spaces.slices import cut_slices
from drstrat.regression.base import LawOfY, Prediction
from inner_solvers.arrays import TINY, Array

POINTS = 384  # of the pool, that stand for it at every design; the estimates correct their error
TAIL_DEPTH = 10  # they reach to chances this many times below the goal's own
LEAST_CHANCE = 1e-12
HALVINGS = 30  # of a bracket around a quantile, so that differences of it give a slope
REACH = 8.0  # deviations, beyond which a normal law has no mass to speak of


@dataclass(frozen=True, kw_only=True, eq=False)
class GoalForecast:
    regression: JointRegression
    inputs: Array  # random inputs, most of them where the goals are decided
    features: Array
    masses: Array  # of those under each law, (laws, inputs)
    kept: dict[bytes, Array] = field(default_factory=dict)

    @classmethod
    def near(
        cls, regression: JointRegression, laws: InputLaws, designs: list[Array], rng: np.random.Generator
    ) -> Self:
        """The inputs suit the first of `designs`, and the laws are those that are worst at any of them."""
        pool = laws.pool(rng)
        features = regression.features(pool.inputs)
        found, densities, ranks = [], [], np.zeros(len(pool))
        for design in designs:
            for target, prediction in _predictions(regression, design, features):
                if prediction is not None:
                    values = _values(target, prediction, laws.setting.task.masses(pool))
                    found.append(laws.candidates(pool, target.sign * values, rng))
                    if design is designs[0]:
                        ranks, density = _aimed(target, prediction, found[-1])
                        densities.append(density)
        masses = np.unique(np.vstack([laws.setting.task.masses(pool), *found]), axis=0)
        even = masses.sum(axis=0) / masses.sum()
        density = (even + np.mean(densities or [even], axis=0)) / 2
        slices = cut_slices(density, np.argsort(ranks, kind="stable"), POINTS, distinct=True)
        rows = slices.draw(rng)
        weights = masses[:, rows] / slices.expected[rows]
        weights = weights[weights.any(axis=1)]
        weights /= weights.sum(axis=1, keepdims=True)
        return cls(regression=regression, inputs=pool.inputs[rows], features=features[rows], masses=weights)

    def statistics(self, design: Array) -> Array:
        """That of each noisy goal, under the law that is worst for it."""
        key = design.tobytes()
        if key not in self.kept:
            predictions = _predictions(self.regression, design, self.features)
            self.kept[key] = np.array([self._worst(target, each) for target, each in predictions])
        return self.kept[key]

    def failing_share(self, design: Array) -> float:
        """Of the runs at `design`."""
        if (belief := self.regression.of_failures) is None:
            return 0.0
        shares = self.regression.at(belief, design, self.features).posterior(Output()).mean
        return float(self.masses.mean(axis=0) @ shares)

    def _worst(self, target: Target, prediction: Prediction | None) -> float:
        output = target.output
        assert output is not None
        if prediction is None:
            seen = self.regression.outputs[:1, self.regression.problem.column_of(output)]
            means = output(seen)
        elif output.tail is None:
            means = self.masses @ prediction.posterior(output).mean
        else:
            quantiles, beyond = _tails(_law(prediction), output, self.masses)
            means = beyond if target.statistic == "cvar" else quantiles
        worst = target.sign * float(np.max(target.sign * means))
        if output.wohler is None:
            return worst
        return (worst * (output.lifetime_cycles or 1) / (output.equivalent_cycles or 1)) ** (
            1 / output.wohler
        )


def _predictions(
    regression: JointRegression, design: Array, features: Array
) -> list[tuple[Target, Prediction | None]]:
    problem = regression.problem
    of_columns = [regression.at(each, design, features) if each else None for each in regression.beliefs]
    return [(each, of_columns[problem.column_of(each.output)]) for each in problem.targets if each.output]


def _law(prediction: Prediction) -> LawOfY:
    law = prediction.law_of_y()
    assert law is not None
    return law


def _tails(law: LawOfY, output: Output, masses: Array) -> tuple[Array, Array]:
    """Under each law, the quantile z and the mean beyond it, z + E(Z − z)⁺ / chance. Each run's Z is normal."""
    from scipy.special import ndtr

    assert output.tail is not None
    sign, chance = output.tail
    centers = sign * law.centers
    low = np.full(len(masses), np.min(centers - REACH * law.spreads))
    high = np.full(len(masses), np.max(centers + REACH * law.spreads))
    for _ in range(HALVINGS):
        z = (low + high) / 2
        margins = (centers - z[:, None]) / law.spreads
        is_low = np.sum(masses * ndtr(margins), axis=1) > chance
        low, high = np.where(is_low, z, low), np.where(is_low, high, z)
    excess = law.spreads * (margins * ndtr(margins) + np.exp(-(margins**2) / 2) / np.sqrt(2 * np.pi))
    return sign * z, sign * (z + np.sum(masses * excess, axis=1) / chance)


def _values(target: Target, prediction: Prediction, nominal: Array) -> Array:
    """For each input, a value whose mean rises as the goal's statistic does."""
    output = target.output
    assert output is not None
    if output.tail is None:
        return prediction.posterior(output).mean
    sign = output.tail.sign
    quantile = _tails(_law(prediction), output, nominal.mean(axis=0, keepdims=True))[0][0]
    return sign * prediction.posterior(output.tail.beyond(sign * quantile)).mean


def _aimed(target: Target, prediction: Prediction, masses: Array) -> tuple[Array, Array]:
    """An order of the inputs, and a density that gives each decade of the goal's tail as much as the next."""
    output, law = target.output, _law(prediction)
    assert output is not None
    mixture = masses.sum(axis=0) / masses.sum()
    if output.tail is not None:
        ranks, chance = output.tail.sign * law.centers + law.spreads, output.tail.chance
    elif output.is_event:
        posterior = prediction.posterior(output)
        assert posterior.margin is not None
        ranks, chance = posterior.margin, target.offset or float(mixture @ posterior.mean)
        if chance > 0.5:  # the rare side is then the other
            ranks, chance = -ranks, 1 - chance
    else:
        sizes = np.abs(prediction.posterior(output).mean) if output.wohler else 1.0
        return law.centers, mixture * sizes / max(np.sum(mixture * sizes), TINY)
    return ranks, spread_over_ranks(ranks, mixture, max(chance, LEAST_CHANCE) / TAIL_DEPTH)
