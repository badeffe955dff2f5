"""One regression of each output on the design and the random inputs together, from the runs at all designs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from drstrat.mlmc.optimize.robust.estimating import HeadStart, RunBook
from drstrat.problems.design import DesignProblem
from drstrat.problems.spaces.features import Features
from drstrat.regression.base import Prediction
from drstrat.regression.gaussian import GPBelief, GPRegressor
from inner_solvers.arrays import Array, IntArray

MOST_RUNS = 600  # in a fit; every design that the search tries costs time in proportion
HEAD_START = 120  # runs; the estimating backend fits them again before each of its batches
LEAST_RUNS = 8
BLUR = 0.02  # of the outputs' deviation, so that a chance is smooth in the design even with no noise


@dataclass(frozen=True, kw_only=True, eq=False)
class JointRegression:
    problem: DesignProblem
    features: Features  # of the random inputs
    beliefs: list[GPBelief | None]  # for each output; None while its runs all agree
    of_failures: GPBelief | None
    points: Array  # the finished runs that were fitted,
    outputs: Array  # and what they gave

    @classmethod
    def fit(
        cls,
        problem: DesignProblem,
        features: Features,
        book: RunBook,
        states: list[Any] | None,
        rng: np.random.Generator,
    ) -> "JointRegression":
        """`states` are those of the last fit."""
        rows = _spread_over_designs(book.points[:, : len(problem.bounds)], rng)
        points, outputs = book.points[rows], book.outputs[rows]
        designs, inputs = np.hsplit(points, [len(problem.bounds)])
        seen = np.hstack([_design_features(problem, designs), features(inputs)])
        is_finished = ~np.isnan(outputs[:, 0])

        def fitted(at: Array, column: Array, state: Any, *, try_smooth: bool) -> GPBelief | None:
            if len(column) < LEAST_RUNS or not np.ptp(column):
                return None
            return GPRegressor(try_smooth=try_smooth).fit(at, column, state, rng)

        columns = zip(outputs[is_finished].T, states or [None] * outputs.shape[1], strict=True)
        return cls(
            problem=problem,
            features=features,
            beliefs=[fitted(seen[is_finished], one, state, try_smooth=True) for one, state in columns],
            of_failures=fitted(seen, 1.0 - is_finished, None, try_smooth=False),
            points=points[is_finished],
            outputs=outputs[is_finished],
        )

    @property
    def states(self) -> list[Any]:
        return [each and each.state for each in self.beliefs]

    def at(self, belief: GPBelief, designs: Array, features: Array) -> Prediction:
        """The law of an output at the random inputs with these `features`: at one design, or at one for each."""
        scaled = np.broadcast_to(_design_features(self.problem, designs), (len(features), designs.shape[-1]))
        return belief.best_guess_at(np.hstack([scaled, features]), BLUR)

    def head_start(self, design: Array) -> HeadStart | None:
        """The runs nearest to `design`, each moved there: y + m(design, x) − m(its own design, x).

        They serve only as a forecast, so a wrong m costs variance and brings no bias.
        """
        if (belief := self.beliefs[0]) is None:
            return None
        designs, inputs = np.hsplit(self.points, [len(design)])
        distances = np.linalg.norm((designs - design) / np.ptp(self.problem.bounds, axis=1), axis=1)
        rows = np.argsort(distances, kind="stable")[:HEAD_START]
        if len(np.unique(self.outputs[:, 0])) == 2:  # a pass or a fail cannot be moved a little
            return inputs[rows], self.outputs[rows, 0]
        features = self.features(inputs[rows])
        here, there = (self.at(belief, each, features).law_of_y() for each in (design, designs[rows]))
        assert here is not None and there is not None
        stretch = here.spreads / there.spreads
        return inputs[rows], here.centers + stretch * (self.outputs[rows, 0] - there.centers)


def _design_features(problem: DesignProblem, designs: Array) -> Array:
    """With mean 0 and deviation 1 over the bounds."""
    return np.sqrt(12) * (designs - problem.bounds.mean(axis=1)) / np.ptp(problem.bounds, axis=1)


def _spread_over_designs(designs: Array, rng: np.random.Generator) -> IntArray:
    """At most `MOST_RUNS` rows. They are dropped from the designs that have the most."""
    shuffled = rng.permutation(len(designs))
    groups = np.unique(designs[shuffled], axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(groups, kind="stable")
    turns = np.empty(len(designs), dtype=np.int64)
    turns[order] = np.arange(len(designs)) - groups[order].searchsorted(groups[order])
    return shuffled[np.argsort(turns, kind="stable")[:MOST_RUNS]]
