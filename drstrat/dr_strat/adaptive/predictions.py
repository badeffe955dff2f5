"""Predictions from what is known beside a regression. Each can stand in for one, or wrap it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from drstrat.dr_strat.adaptive.schedule import MOST_LEARNING
from drstrat.estimation.unseen import unseen_variance
from drstrat.problems.output import Output
from drstrat.problems.spaces.labels import Label
from drstrat.regression.base import LawOfY, Posterior, Prediction
from drstrat.regression.calibration import LEAST_CHANCE
from drstrat.regression.extremes.law import ExtremeLaws
from inner_solvers.arrays import TINY, Array, IntArray

REACH = 2.0  # a mean is forecast no further beyond the outputs seen than this many times their range
# c, k and a of `MisplacedEdge`; see docs/methods/few-runs.md
EDGE_REACH, EDGE_POWER, ANYWHERE = 3.0, 3.5, 1.5
OWN_TAILS_FROM = 1000  # runs, from which the fit's own deviations are used alone
NEAREST = 32  # inputs nearest the edge, whose median mass is the finest detail that the pool can show
SPARE = (
    8  # times that mass is the least deviation: twice what a sharp edge asks for, yet below the pool's error
)


@dataclass(frozen=True, eq=False)
class FlatPrediction:
    """The same at every input: the law of the `outputs` seen so far."""

    outputs: Array
    count: int

    def posterior(self, output: Output) -> Posterior:
        g = output(self.outputs)
        mean, deviation = (float(g.mean()), float(g.std())) if len(g) else (0.0, 0.0)
        if output.is_event:
            chance = (g.sum() + 0.5) / (
                len(g) + 1
            )  # Jeffreys's, so that no event seen is not no event possible
            deviation = np.sqrt(chance * (1 - chance))
        return Posterior(mean=np.full(self.count, mean), deviation=np.full(self.count, deviation))

    def left_out(self, output: Output) -> None:
        return None

    def law_of_y(self) -> None:
        return None


@dataclass(frozen=True, eq=False)
class _Wrapped:
    """A prediction that differs from `inner` in its posterior alone."""

    inner: Prediction

    def left_out(self, output: Output) -> Posterior | None:
        return self.inner.left_out(output)

    def law_of_y(self) -> LawOfY | None:
        return self.inner.law_of_y()


@dataclass(frozen=True, eq=False)
class WithinReach(_Wrapped):
    """Keeps a forecast among the values that g could plausibly take. A wild control variate adds variance."""

    outputs: Array

    def posterior(self, output: Output) -> Posterior:
        posterior = self.inner.posterior(output)
        limits = (0.0, 1.0)
        if not output.is_event:
            reach = REACH * np.ptp(self.outputs)
            g = output(np.linspace(self.outputs.min() - reach, self.outputs.max() + reach, len(self.outputs)))
            seen = output(self.outputs)
            limits = (min(g.min(), seen.min()), g.max())
        return replace(posterior, mean=np.clip(posterior.mean, *limits))


@dataclass(frozen=True, eq=False)
class WithFittedTail(_Wrapped):
    """Takes the chance of passing a threshold from the `laws` of Z = `sign` · Y, which reach far beyond the runs."""

    laws: ExtremeLaws
    sign: int

    def posterior(self, output: Output) -> Posterior:
        posterior = self.inner.posterior(output)
        threshold = output.above if self.sign > 0 else output.below
        if threshold is None:
            return posterior
        (chances,) = self.laws.chances_beyond(self.sign * threshold)
        return replace(posterior, mean=chances, deviation=np.sqrt(chances * (1 - chances)))


@dataclass(frozen=True, eq=False)
class RareLabels(_Wrapped):
    """Adds doubt at the `labels` that few runs have tried, where a smooth regression can be sure and wrong.

    After k runs of a label, a share 1 / (k + 1) of it may hold what they did not show. The labels of one input are not
    suspected of hiding more than the whole quantity, or a very rare event would be lost in that doubt.
    """

    labels: Sequence[Label]
    inputs: Array  # of the pool,
    masses: Array  # and their chances
    run_inputs: Array
    outputs: Array

    def posterior(self, output: Output) -> Posterior:
        posterior = self.inner.posterior(output)
        largest = 1.0 if output.is_event else float(np.ptp(output(self.outputs)))
        whole = float(self.masses @ np.abs(posterior.mean - self.masses @ posterior.mean / self.masses.sum()))
        deviation = posterior.deviation
        for label in self.labels:
            size = min(largest, whole / (label.siblings * label.mass))
            doubt = size * np.sqrt(unseen_variance(1.0, 1 / (label.marks(self.run_inputs).sum() + 1)))
            deviation = np.hypot(deviation, doubt * label.marks(self.inputs))
        return replace(posterior, deviation=deviation)


@dataclass(frozen=True, eq=False)
class MisplacedEdge(_Wrapped):
    """Doubts an event's edge beyond the fit's own word, since a smooth fit is too sure near a kink or a jump.

    Let m be the mass of the inputs whose side is less sure, and m₀ that which the fit expects on the wrong side. An
    input is on the wrong side with the chance (1 + m / (c m₀))⁻ᵏ / 2. A power of the margin would do near the edge, but
    would put more doubt in the body of the law than a rare event has probability.

    The fit may also rank the inputs wrongly. So one of mass u, in a pool of N, has at least (a m₀ / (N u))² / 2. That
    spreads some runs evenly over the pool, which is itself drawn around the event.

    Many runs can afford the fit's own long tails, which search the body of the law. So those take over, run by run.
    And once the edge is as sharp as the pool can show, a doubt that is alike everywhere sends the spare runs there.
    """

    masses: Array
    runs: int

    def posterior(self, output: Output) -> Posterior:
        from scipy.special import ndtr

        posterior = self.inner.posterior(output)
        if posterior.margin is None or not output.is_event:
            return posterior
        sureness = np.abs(posterior.margin)
        order = np.argsort(sureness)
        nearer = np.empty(len(order))
        nearer[order] = np.cumsum(self.masses[order])
        least = np.median(self.masses[order[:NEAREST]])  # a pool shows no finer edge than one of its inputs
        expected = max(float(self.masses @ ndtr(-sureness)), least, TINY)
        by_rank = (1 + nearer / (EDGE_REACH * expected)) ** -EDGE_POWER / 2
        anywhere = ANYWHERE * expected / np.maximum(len(order) * self.masses, ANYWHERE * expected)
        wrong = np.clip(anywhere**2 / 2, by_rank, 0.5)
        chances = np.maximum(ndtr(posterior.margin), LEAST_CHANCE)
        share = np.clip((self.runs - MOST_LEARNING) / (OWN_TAILS_FROM - MOST_LEARNING), 0, 1)
        deviations = (1 - share) * np.sqrt(wrong * (1 - wrong)) + share * posterior.deviation
        return replace(posterior, mean=chances, deviation=np.maximum(deviations, min(SPARE * least, 0.5)))


@dataclass(frozen=True, eq=False)
class SeenRows(_Wrapped):
    """A deterministic simulator gives these `rows` of the pool the same `outputs` again."""

    rows: IntArray
    outputs: Array

    def posterior(self, output: Output) -> Posterior:
        posterior = self.inner.posterior(output)
        mean, deviation = posterior.mean.copy(), posterior.deviation.copy()
        mean[self.rows], deviation[self.rows] = output(self.outputs), 0.0
        return replace(posterior, mean=mean, deviation=deviation)


@dataclass(frozen=True, eq=False)
class StatedPrediction:
    """The problem's own moments of g, mixed with a `fitted` prediction by how well each foretold the runs."""

    stated: tuple[Array, Array]
    cells: IntArray  # of the pool
    fitted: Prediction | None
    run_cells: IntArray
    outputs: Array

    def posterior(self, output: Output) -> Posterior:
        means, deviations = (each[self.cells] for each in self.stated)
        if self.fitted is None:
            return Posterior(mean=means, deviation=deviations)
        fitted = self.fitted.posterior(output)
        trust = self._trust(output, self.fitted.left_out(output))
        gap = means - fitted.mean
        variance = trust * deviations**2 + (1 - trust) * fitted.deviation**2 + trust * (1 - trust) * gap**2
        return replace(fitted, mean=fitted.mean + trust * gap, deviation=np.sqrt(variance))

    def _trust(self, output: Output, left_out: Posterior | None) -> float:
        """The posterior probability of the stated means, if errors are normal with an unknown variance.

        The fit has tuned itself to these runs, and so pays Schwarz's penalty for one parameter.
        """
        from scipy.special import expit

        if left_out is None:
            return 0.0
        g = output(self.outputs)
        of_fit, of_stated = (
            np.sum((g - means) ** 2) + np.finfo(float).tiny
            for means in (left_out.mean, self.stated[0][self.run_cells])
        )
        return float(expit(len(g) / 2 * (np.log(of_fit) - np.log(of_stated)) + np.log(len(g)) / 2))

    def left_out(self, output: Output) -> None:
        return None

    def law_of_y(self) -> LawOfY | None:
        return self.fitted.law_of_y() if self.fitted else None
