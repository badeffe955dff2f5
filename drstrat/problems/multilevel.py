"""A problem whose simulator has cheaper, coarser levels, and perhaps design variables to optimize."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.helpers.input_types import REAL
from drstrat.helpers.plugins import imported
from drstrat.problems.base import Problem, checked_costs, default_input_names
from drstrat.problems.input_units import laws_and_units
from drstrat.problems.laws.base import InputLaw
from drstrat.problems.laws.stating import input_law
from drstrat.problems.output import Output
from drstrat.runs import Runs, draw_seeds
from drstrat.simulators.levels import Level, Levels
from inner_solvers.arrays import Array, BoolArray, IntArray

STATISTICS = ("mean", "variance", "sigma", "scalarization")
DESIGN_STATISTICS = ("mean", "probability", "quantile", "cvar")  # of a DesignProblem
MOST_DESIGN_VARIABLES = 1000  # far beyond what either optimizer can search
MOST_CONSTRAINTS = 1000  # each has a model of its own
MOST_ALPHA = 1e6  # beyond it the mean is lost in sigma's error
LARGEST = 1e100  # of a design variable, so that sums and squares stay finite


@dataclass(frozen=True, kw_only=True)
class Goal:
    """An objective to minimize, or a constraint to keep at or below 0.

    Args:
        statistic: of a noisy response: mean, variance, sigma or scalarization (mean + alpha · sigma).
            A `DesignProblem` takes mean, probability, quantile or cvar.
        offset: subtracted from the statistic.
        levels: that response, as a function or its dotted name for each level. None means the problem's own.
        exact: a function of the design, or its dotted name, in place of the statistic. It costs nothing.
            A `DesignProblem` also takes a formula of its design variables.
        output: for a `DesignProblem`, the event, the quantile or the named output that the statistic is of, as an
            `Output` or its keys, or the name of one of the inputs' `quantities`. None means the inputs' own.
        sign: for a `DesignProblem`, −1 maximizes an objective, and keeps a constraint at or above its offset.

    Examples:
        >>> import drstrat
        >>> scatter_at_most_2 = drstrat.Goal(statistic="sigma", offset=2.0)
        >>> inside_the_circle = drstrat.Goal(exact=lambda design: design @ design - 1)
        >>> seldom_above_3 = drstrat.Goal(statistic="probability", output={"above": 3}, offset=0.01)
    """

    statistic: str = "mean"
    offset: float = 0.0
    levels: Sequence[Level | str] | None = None
    exact: Callable[[Array], float] | str | None = None
    output: Output | Mapping[str, Any] | str | None = None
    sign: int = 1

    def __post_init__(self) -> None:
        checks.choice("statistic", self.statistic, dict.fromkeys([*STATISTICS, *DESIGN_STATISTICS]))
        checks.number("offset", self.offset)
        if checks.number("sign", self.sign) not in (1, -1):
            raise DrstratError(f"A goal's sign must be 1 or -1, not {self.sign}.")
        for name in ("output", "sign"):  # a ledger digests a goal's attributes, and older ones lack these
            if vars(self)[name] == getattr(Goal, name):
                del vars(self)[name]


class MultilevelProblem(Problem):
    """The statistics of the finest level's output.

    Args:
        costs: of one run at each level, from the coarsest to the finest.
        levels: a function, or its dotted name, for each level; see `Levels`. None if a simulator is given later.
        inputs: the law of the random inputs. None if all randomness comes from each run's seed.
        alpha: the scalarization is mean + alpha · sigma.
        design: the design variables' values, at which statistics are estimated.
        bounds: [low, high] for each design variable.
        start: where an optimization starts. None means `design`.
        objective: what an optimization minimizes, as a `Goal` or its keys. None means the mean.
        constraints: what it keeps at or below 0.
        moments: the finest level's (variance, third, fourth) central moments, if known. They set the default
            accuracy, which is that of 1,000 plain runs.
        name: the title of its results.
        budget: the cost to spend when a study names none, in the unit of `costs`.
        output: `{of: NAME}` says which is Y, if the simulator gives several outputs by name.

    Examples:
        >>> import drstrat
        >>> problem = drstrat.MultilevelProblem(
        ...     costs=[0.1, 1.0],
        ...     levels=[lambda inputs: 0.9 * inputs[:, 0], lambda inputs: inputs[:, 0]],
        ...     inputs={"u": {"family": "norm"}},
        ... )
        >>> problem.level_count
        2
    """

    first_level = 1  # the simulator's number for the level that costs[0] belongs to

    def __init__(
        self,
        *,
        costs: Sequence[float],
        levels: Sequence[Level | str] | None = None,
        inputs: InputLaw | Mapping[str, Any] | None = None,
        alpha: float = 3.0,
        design: ArrayLike | None = None,
        bounds: ArrayLike | None = None,
        start: ArrayLike | None = None,
        objective: Goal | Mapping[str, Any] | None = None,
        constraints: Sequence[Goal | Mapping[str, Any]] = (),
        moments: Sequence[float] | None = None,
        name: str = "problem",
        budget: int | None = None,
        output: Output | Mapping[str, Any] | None = None,
    ) -> None:
        self.costs = checked_costs(costs)
        self.alpha = checks.number("problem.alpha", alpha, least=-MOST_ALPHA, most=MOST_ALPHA)
        inputs, units = laws_and_units("problem.inputs", inputs)
        self._set_units(units)
        self.law = None if inputs is None else input_law(inputs)
        self.bounds = None if bounds is None else _checked_bounds(bounds)
        self.design, self.start = _design_and_start(design, start, self.bounds)
        self.moments = None if moments is None else _checked_moments(moments)
        self.goals = [_goal(objective or {}), *map(_goal, constraints)]  # the objective, then the constraints
        checks.whole("The number of design variables", len(self.design), most=MOST_DESIGN_VARIABLES)
        checks.whole("The number of constraints", len(self.goals) - 1, most=MOST_CONSTRAINTS)
        self.response = 0  # whose statistics are estimated: that of goal number `response`
        names = default_input_names(len(self.design))
        self.design_names = tuple(names)
        names += self.law.names if self.law else ()
        if len(set(names)) < len(names):
            raise DrstratError(
                f"The design variables are named {', '.join(self.design_names)}. Rename the random inputs."
            )
        responses = [self._functions(goal.levels or levels) for goal in self.goals] if levels else None
        simulator = None if responses is None else Levels(responses, len(self.design))
        super().__init__(name=name, input_names=names, output=output, simulator=simulator, budget=budget)
        self.notes += self.law.notes if self.law else []
        if self.output != Output(of=self.output.of):
            raise DrstratError(
                f"problem.output asks for {self.output}, and a multilevel problem takes only output.of. "
                "State it as a ContinuousProblem (problem=continuous) with the same inputs and costs, whose "
                "simulator takes the level."
            )
        if self.law and self.law.types:
            self._set_types([*[REAL] * len(self.design), *self.law.types])

    @property
    def level_count(self) -> int:
        """How many levels the simulator has."""
        return len(self.costs)

    def at(self, design: Array, response: int = 0) -> Self:
        """Move to another design.

        Args:
            design: a value for each design variable.
            response: the goal whose response is simulated: 0 for the objective, then the constraints.

        Returns:
            A copy of this problem whose statistics are estimated there.
        """
        other = copy.copy(self)
        other.design = np.asarray(design, dtype=np.float64)
        other.response = response
        return other

    def finest(self) -> Self:
        """Drop the coarser levels, for plain Monte Carlo.

        Returns:
            A copy of this problem with its finest level alone.
        """
        other = copy.copy(self)
        other.costs = self.costs[-1:]
        other.first_level = self.first_level + self.level_count - 1
        return other

    def take_failure(self) -> str | None:
        """Learn why runs of the problem's own functions failed.

        Returns:
            What one of them last raised, or None if none has since this was last asked.
        """
        return self.simulator.take_failure() if isinstance(self.simulator, Levels) else None

    def cost_of(self, runs: Runs) -> float:
        return float(self.costs[runs.tags["level"] - self.first_level].sum())

    def coupled_runs(self, counts: Sequence[int], rng: np.random.Generator) -> Runs:
        """Draw new samples of the terms Q_l − Q_(l − 1) of the telescoping sum.

        Args:
            counts: the samples of each term, from the coarsest.
            rng: draws their random inputs and seeds.

        Returns:
            For each term l in turn, its runs at level l, and then (if l > 0) the same inputs and seeds at
                level l − 1. They are tagged with `level`, `term` and `response`.
        """
        blocks = [(term, level) for term in range(len(counts)) for level in (term, term - 1) if level >= 0]
        return self._shared_runs(blocks, counts, rng)

    def grouped_runs(self, groups: BoolArray, counts: IntArray, rng: np.random.Generator) -> Runs:
        """Draw new samples of groups of levels.

        Args:
            groups: which levels each has: (groups, levels).
            counts: the samples of each.
            rng: draws their random inputs and seeds.

        Returns:
            For each group in turn, the same inputs and seeds at each of its levels. `term` numbers the group.
        """
        return self._shared_runs(np.argwhere(groups).tolist(), counts.tolist(), rng)

    def _shared_runs(
        self, blocks: Sequence[Sequence[int]], counts: Sequence[int], rng: np.random.Generator
    ) -> Runs:
        """Each block is a term and a level. The blocks of one term share its `counts` inputs and seeds."""
        total = int(np.sum(counts))
        random_inputs = self.law.sample(rng, total) if self.law else np.empty((total, 0))
        inputs = np.hstack([np.tile(self.design, (total, 1)), random_inputs])
        seeds = draw_seeds(rng, total)
        ends = np.cumsum(counts)
        rows = np.concatenate([np.arange(ends[term] - counts[term], ends[term]) for term, _ in blocks])
        block_sizes = [counts[term] for term, _ in blocks]
        terms, levels = np.repeat(blocks, block_sizes, axis=0).T + self.first_level
        tags = {"level": levels, "term": terms, "response": np.full(len(rows), self.response)}
        return Runs(inputs[rows], seeds[rows], tags)

    def _functions(self, levels: Sequence[Level | str]) -> list[Level]:
        if not isinstance(levels, Sequence) or isinstance(levels, str) or len(levels) != len(self.costs):
            raise DrstratError(f"There are {len(self.costs)} costs. List as many levels, from the coarsest.")
        return [imported(level, f"The level {level!r}") for level in levels]


def _checked_bounds(bounds: ArrayLike) -> Array:
    """(design variables, 2)."""
    ends = _vector("bounds", bounds)
    if len(ends) % 2 or not np.all(ends[::2] < ends[1::2]):
        raise DrstratError(f"problem.bounds is {bounds!r}. Give [low, high] for each design variable.")
    return ends.reshape(-1, 2)


def _checked_moments(moments: Sequence[float]) -> tuple[float, ...]:
    values = _vector("moments", moments, largest=math.inf)
    if len(values) != 3 or min(values[0], values[2]) < 0:
        raise DrstratError(
            f"problem.moments is {moments!r}. Give the variance, and the third and fourth central moments."
        )
    return tuple(values)


def _design_and_start(
    design: ArrayLike | None, start: ArrayLike | None, bounds: Array | None
) -> tuple[Array, Array]:
    """Each defaults to the other, and both to the center of the bounds."""
    if design is None:
        design = start
    if design is None:
        design = () if bounds is None else bounds.mean(axis=1)
    design = _vector("design", design)
    start = design if start is None else _vector("start", start)
    if len(start) != len(design) or (bounds is not None and len(bounds) != len(design)):
        raise DrstratError(
            "problem.design, start and bounds differ in length. Give each design variable one entry."
        )
    return design, start


def as_goal(goal: Goal | Mapping[str, Any]) -> Goal:
    if isinstance(goal, Goal):
        return goal
    if not isinstance(goal, Mapping) or not set(goal) <= set(Goal.__dataclass_fields__):
        raise DrstratError(
            f"An objective or constraint is {goal!r}. Its keys are statistic, offset, levels and exact, "
            "and in a DesignProblem also output and sign."
        )
    return Goal(**goal)


def _goal(given: Goal | Mapping[str, Any]) -> Goal:
    goal = as_goal(given)
    if goal.statistic not in STATISTICS or goal.output is not None or goal.sign != 1:
        raise DrstratError(
            f"A multilevel problem's goals have no output and no sign, and their statistics are "
            f"{', '.join(STATISTICS)}. "
            "For a probability, a quantile or CVaR, use a DesignProblem (problem=design)."
        )
    return goal


def _vector(key: str, values: Any, largest: float = LARGEST) -> Array:
    flat = np.ravel(np.array(values, dtype=object))
    return np.array([checks.number(f"problem.{key}", value, least=-largest, most=largest) for value in flat])
