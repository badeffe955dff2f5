"""A problem with design variables beside its random inputs, and goals that hold under the worst input law."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.helpers.formulas import CONSTANTS, FUNCTIONS, evaluate_formula, names_in
from drstrat.helpers.input_types import INTEGER, REAL
from drstrat.helpers.plugins import imported
from drstrat.problems.base import Problem, default_input_names
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.multilevel import DESIGN_STATISTICS, LARGEST, Goal, as_goal
from drstrat.problems.output import MOST_QUANTITIES, Output, as_output
from drstrat.simulators.base import Simulator
from inner_solvers.arrays import Array

MOST_VARIABLES = 20  # one regression takes them all, beside the random inputs


@dataclass(frozen=True, kw_only=True, eq=False)
class Target:
    """A goal as a search reads it. Its value is sign · (statistic − offset), under the law that makes that largest."""

    name: str
    statistic: str
    offset: float
    sign: int
    output: Output | None = None  # None if the goal is exact
    exact: Callable[[Array], float] | None = None

    def value(self, statistic: float) -> float:
        return self.sign * (statistic - self.offset)

    def statistic_at(self, value: float) -> float:
        return self.offset + self.sign * value

    def __str__(self) -> str:
        if self.output is None:
            return str(self.exact) if isinstance(self.exact, _Formula) else "an exact function"
        return f"the mean beyond {self.output}" if self.statistic == "cvar" else str(self.output)


class DesignProblem(Problem):
    """Choose the design whose goals are best under the worst input model, and the worst law of that model's set.

    The simulator takes the design variables and then the random inputs, each under its name.

    Args:
        inputs: a `ContinuousProblem` or a study. It states the random inputs, their models and any `costs`.
        bounds: for each design variable's name, [low, high]. A plain list names them x, or x1, x2, ...
        integers: the names of the design variables that are whole numbers.
        start: a first guess, in the order of `bounds` or by name. None means their middle.
        objective: what is minimized, as a `Goal` or its keys. None means the mean.
        constraints: what is kept at or below 0.
        confidence: with which the design is to meet its constraints.
        simulator: the one to use when a study names none. None takes that of `inputs`.
        name: the title of its results.
        budget: the cost of the whole search and its last estimate, when a study names none.

    Examples:
        >>> import drstrat
        >>> loads = drstrat.ContinuousProblem(
        ...     inputs={"load": {"family": "norm", "loc": "mean"}},
        ...     models={"site": {"parameters": {"mean": [4, 5]}}},
        ... )
        >>> problem = drstrat.DesignProblem(
        ...     inputs=loads,
        ...     bounds={"strength": [5, 12]},
        ...     objective={"exact": "strength"},
        ...     constraints=[{"statistic": "probability", "output": {"above": 0}, "offset": 0.01}],
        ... )
        >>> problem.input_names
        ('strength', 'load')
    """

    failures = "unknown"  # what the study's user says of failed runs; the search's margins depend on it

    def __init__(
        self,
        *,
        inputs: ContinuousProblem | DiscreteProblem,
        bounds: Mapping[str, Sequence[float]] | ArrayLike,
        integers: Sequence[str] = (),
        start: Mapping[str, float] | ArrayLike | None = None,
        objective: Goal | Mapping[str, Any] | None = None,
        constraints: Sequence[Goal | Mapping[str, Any]] = (),
        confidence: float = 0.95,
        simulator: Simulator | None = None,
        name: str = "design",
        budget: int | None = None,
    ) -> None:
        self.inputs = _without_simulator(inputs)
        self.design_names, self.bounds = _named_bounds(bounds)
        if shared := [each for each in self.design_names if each in inputs.input_names]:
            raise DrstratError(f"{shared[0]} is both a design variable and a random input. Rename one.")
        whole = [checks.choice("problem.integers", one, self.design_names) for one in checks.listed(integers)]
        self.is_integer = np.isin(self.design_names, whole)
        if (self.bounds[self.is_integer] % 1).any():
            raise DrstratError(f"The bounds of {', '.join(whole)} must be whole numbers, as integers are.")
        self.start = self._checked_start(start)
        self.confidence = checks.number("problem.confidence", confidence, least=0.5, most=0.9999)
        given = [objective or {}, *checks.listed(constraints)]
        self.targets = [self._target(number, as_goal(goal)) for number, goal in enumerate(given)]
        read = self._outputs_read()
        super().__init__(
            name=name,
            input_names=[*self.design_names, *inputs.input_names],
            output=Output(of=read[0]),
            simulator=simulator or inputs.simulator,
            budget=inputs.budget if budget is None else budget,
        )
        if len(read) > 1:
            self.quantities = {str(of): Output(of=of) for of in read}
        self.level_costs = inputs.level_costs
        self.notes += inputs.notes
        own_types = [INTEGER if each else REAL for each in self.is_integer]
        self._set_types([*own_types, *(inputs.input_types or [REAL] * len(inputs.input_names))])

    @property
    def noisy_targets(self) -> list[Target]:
        """The goals that take simulator runs."""
        return [each for each in self.targets if each.output is not None]

    def column_of(self, output: Output) -> int:
        """Find an output among those that the runs give.

        Args:
            output: that of a goal.

        Returns:
            Its column in the outputs of a batch.
        """
        return self._outputs_read().index(output.of)

    def nearest(self, designs: Array) -> Array:
        """Make designs valid.

        Args:
            designs: one, or a row for each.

        Returns:
            The nearest that lie within the bounds, and are whole where they must be.
        """
        return np.clip(np.where(self.is_integer, np.round(designs), designs), *self.bounds.T)

    def result_entries(self, allocated_strata: Sequence[str]) -> dict[str, Any]:
        """Say what a design problem adds to result.json.

        Args:
            allocated_strata: not used.

        Returns:
            `design_names`.
        """
        return {"design_names": self.design_names}

    def _outputs_read(self) -> list[str | None]:
        outputs = {each.output: None for each in self.targets if each.output is not None}
        read = list(dict.fromkeys(each.of for each in outputs))
        if not 1 <= len(outputs) <= MOST_QUANTITIES:
            raise DrstratError(
                f"From 1 to {MOST_QUANTITIES} goals must be statistics of the simulator's output, and {len(outputs)} "
                "are. Write one as {statistic: probability, output: {above: 3}, offset: 0.01}."
            )
        if None in read and len(read) > 1:
            raise DrstratError("Some goals name an output and some do not. Give each its own, as output.of.")
        return read

    def _checked_start(self, start: Any) -> Array:
        if start is None:
            return self.nearest(self.bounds.mean(axis=1))
        if isinstance(start, Mapping) and set(start) == set(self.design_names):
            start = [start[name] for name in self.design_names]
        values = np.array([checks.number("problem.start", one) for one in np.ravel(np.array(start, object))])
        if len(values) != len(self.bounds) or not np.array_equal(values, self.nearest(values)):
            raise DrstratError(
                f"problem.start is {values.tolist()}. Give a value for each of {', '.join(self.design_names)}, "
                f"within {self.bounds.tolist()}, and whole for an integer."
            )
        return values

    def _target(self, number: int, goal: Goal) -> Target:
        name = goal_name(number)
        shared: dict[str, Any] = {"name": name, "offset": float(goal.offset), "sign": int(goal.sign)}
        if goal.levels is not None:
            raise DrstratError(
                f"The {name} has levels of its own, and a DesignProblem has one simulator. "
                "Let that return its outputs by name, and give the goal output: {of: NAME}."
            )
        if goal.exact is not None:
            if goal.output is not None or goal.statistic != "mean":
                raise DrstratError(f"The {name} is exact, and so has no statistic and no output. Drop one.")
            return Target(statistic="exact", exact=self._function(name, goal.exact), **shared)
        checks.choice(f"The statistic of the {name}", goal.statistic, DESIGN_STATISTICS)
        output = self._output(name, goal.output)
        if output.extrapolate not in (None, "none"):
            raise DrstratError(
                f"The {name} has extrapolate={output.extrapolate}, and a design's search reads its quantiles from the "
                "runs alone. Drop it, and extrapolate in a study of the chosen design."
            )
        statistic = "probability" if output.is_event and goal.statistic == "mean" else goal.statistic
        fitting = ["probability"] if output.is_event else ["quantile", "cvar"] if output.tail else ["mean"]
        if statistic not in fitting:
            raise DrstratError(
                f"The {name} asks for the {statistic} of an output that states {output}. Set its statistic to "
                f"{' or '.join(fitting)}, or change its output: a probability needs a threshold, as in {{above: 3}}, "
                "and a quantile or cvar needs a chance, as in {quantile: 0.99}."
            )
        if number and output.is_event and not 0 < goal.offset < 1:
            raise DrstratError(
                f"The {name} limits a probability to {goal.offset:g}, which no runs can show to hold. "
                "Give the limit as its offset, between 0 and 1."
            )
        return Target(statistic=statistic, output=output, **shared)

    def _output(self, name: str, given: Any) -> Output:
        quantities = self.inputs.quantities
        if quantities and (given is None or isinstance(given, str)):
            return quantities[checks.choice(f"The output of the {name}", given, quantities)]
        if isinstance(given, str):
            raise DrstratError(f"The output of the {name} is {given!r}. Write it as {{of: {given}}}.")
        return self.inputs.output if given is None else as_output(given)

    def _function(self, name: str, exact: Callable[[Array], float] | str) -> Callable[[Array], float]:
        """Text is a formula, unless it is a dotted name."""
        if isinstance(exact, str) and not ("." in exact and all(map(str.isidentifier, exact.split(".")))):
            if unknown := names_in(exact) - {*self.design_names, *CONSTANTS, *FUNCTIONS}:
                raise DrstratError(
                    f"The {name} reads {min(unknown)}, which is no design variable. "
                    f"Write a formula of {', '.join(self.design_names)}, or the dotted name of a function."
                )
            formula = _Formula(exact, self.design_names)
            formula(self.start)
            return formula
        return imported(exact, f"The goal {exact!r}")


@dataclass(frozen=True)
class _Formula:
    text: str
    names: tuple[str, ...]

    def __call__(self, design: Array) -> float:
        return float(evaluate_formula("An exact goal", self.text, dict(zip(self.names, design, strict=True))))

    def __str__(self) -> str:
        return self.text


def goal_name(number: int) -> str:
    return f"constraint_{number}" if number else "objective"


def _without_simulator(inputs: Any) -> ContinuousProblem | DiscreteProblem:
    """A ledger knows the simulator by itself, so that a change to it can be vouched for."""
    if not isinstance(inputs, ContinuousProblem | DiscreteProblem):
        raise DrstratError(
            f"problem.inputs is a {type(inputs).__name__}. State the random inputs as a problem of their own: "
            "a drstrat.ContinuousProblem, or a drstrat.problems.study."
        )
    if inputs.pilot_runs or inputs.findings.pilot:
        raise DrstratError("problem.inputs has a pilot, whose runs belong to no design. Drop the pilot.")
    other = copy.copy(inputs)
    other.simulator = None
    return other


def _named_bounds(bounds: Any) -> tuple[tuple[str, ...], Array]:
    pairs = list(bounds.values()) if isinstance(bounds, Mapping) else bounds
    flat = np.ravel(np.array(() if pairs is None else pairs, dtype=object))
    is_paired = not isinstance(bounds, Mapping) or len(flat) == 2 * len(bounds)
    ends = np.array([checks.number("problem.bounds", one, least=-LARGEST, most=LARGEST) for one in flat])
    if not is_paired or not len(ends) or len(ends) % 2 or not np.all(ends[::2] < ends[1::2]):
        raise DrstratError(f"problem.bounds is {bounds!r}. Write it as {{width: [1, 5], height: [2, 8]}}.")
    count = checks.whole("The number of design variables", len(ends) // 2, most=MOST_VARIABLES)
    names = map(str, bounds) if isinstance(bounds, Mapping) else default_input_names(count)
    return tuple(names), ends.reshape(-1, 2)
