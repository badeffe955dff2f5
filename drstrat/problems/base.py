"""What every problem has, whatever its inputs look like."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.helpers.input_types import InputType, InputTypes, unless_all_real
from drstrat.problems.models.population import Population
from drstrat.problems.output import Output, as_output, as_quantities
from drstrat.problems.provenance import Provenance
from drstrat.problems.spaces.kinds import InputSpace
from drstrat.problems.task import GIVES_THE_EVENT, UNNAMED, Task
from drstrat.runs import Runs
from drstrat.simulators.base import Simulator
from inner_solvers.arrays import Array, IntArray

MOST_LEVELS = 30
MOST_COST = 1e100  # so that sums and squares stay finite


@dataclass(frozen=True, kw_only=True, eq=False)
class FiniteInputs:
    """The inputs of a problem that has a finite support."""

    names: Sequence[str]
    support: Array  # (points, dimensions), sorted
    models: Mapping[str, Array]  # each input model's pmf
    reference: Array  # the problem's own, which an allocation may have replaced

    @property
    def dimensions(self) -> int:
        return self.support.shape[1]


class Problem:
    """What the loop, the files and the report need of any kind of problem.

    Args:
        name: the title of its results.
        input_names: one for each input, in the order that the simulator gets them.
        output: the quantity g. None means Y itself.
        simulator: the one to use when a study names none.
        budget: the one to use when a study names none.
    """

    sample_size: int | None = None  # of observed inputs, whose own sampling error then enters the intervals
    pilot_runs = 0  # made before any backend plans; they count against the budget
    deterministic = False  # whether the simulator in use is known to give one output for one input
    input_types: InputTypes = ()  # one for each input, if any is an integer or a category
    quantities: Mapping[str, Output] = {}  # if the study has several; `output` is then the first
    population: Population | None = None  # the input models, if continuous inputs have several
    level_costs: Array | None = None  # of one run at each level, from the coarsest, if `costs` were given
    input_units: Mapping[str, str] = {}  # by the name of each input that has one; reports show them
    findings = Provenance()  # where the input models and the moments came from

    def __init__(
        self,
        *,
        name: str,
        input_names: Sequence[str],
        output: Output | Mapping[str, Any] | None,
        simulator: Simulator | None,
        budget: int | None,
    ) -> None:
        self.name = "problem" if name is None else str(name)  # YAML gives an empty name, or 2024, as no text
        self.input_names = tuple(input_names)
        self.output = as_output(output)
        self.simulator = simulator
        self.budget = budget
        self.notes: list[str] = []  # what the user should know; repeated in every result

    def _set_types(self, types: Sequence[InputType]) -> None:
        if unless_all_real(types):
            self.input_types = tuple(types)

    def _set_quantities(self, given: Mapping[str, Any] | None) -> None:
        if given:
            self.quantities = as_quantities(given, self.output)
            self.output = next(iter(self.quantities.values()))

    def _set_units(self, units: Mapping[str, str]) -> None:
        if units:
            self.input_units = units

    def _set_costs(self, costs: Sequence[float] | None) -> None:
        if costs is not None:
            self.level_costs = checked_costs(costs)

    @property
    def finest_cost(self) -> float:
        """What a run of the finest level takes of the user's budget. Backends count in such runs."""
        return 1.0 if self.level_costs is None else float(self.level_costs[-1])

    def with_levels(self, runs: Runs) -> Runs:
        """Give runs that name no level the finest.

        Args:
            runs: as a backend or a pilot chose them.

        Returns:
            The same runs, with the tag `level` if the problem has `costs`.
        """
        if self.level_costs is None or "level" in runs.tags:
            return runs
        return replace(runs, tags={**runs.tags, "level": np.full(len(runs), self.level_count)})

    @property
    def output_names(self) -> tuple[str, ...]:
        """The simulator's output that each quantity reads. Empty if it gives one output, with no name."""
        return tuple(each.of for each in self.quantities.values() or [self.output] if each.of is not None)

    @property
    def level_count(self) -> int:
        """How many levels the simulator has: 0 unless the problem has `costs`."""
        return 0 if self.level_costs is None else len(self.level_costs)

    @property
    def finite_inputs(self) -> FiniteInputs | None:
        """The support and the pmfs on it, or None if the inputs are continuous."""
        return None

    @property
    def has_other_inputs(self) -> bool:
        """Whether the simulator takes inputs beyond those of a finite support."""
        finite = self.finite_inputs
        return finite is not None and len(finite.names) < len(self.input_names)

    @property
    def stated_output(self) -> Output | None:
        """`output`, or None if the problem speaks of an event without saying which."""
        return self.output

    def task(self) -> Task:
        """Describe the problem in the terms that every kind of problem shares.

        Returns:
            Its input models, its quantities, and what is known of them before any run.
        """
        finite = self.finite_inputs
        return Task(
            models={UNNAMED: np.ones(1)} if finite is None else finite.models,
            outputs=self.quantities or {UNNAMED: self.stated_output or GIVES_THE_EVENT},
            input_names=self.input_names,
            deterministic=self.deterministic,
            returns_the_event=not self.quantities and self.stated_output is None,
            sample_size=self.sample_size,
            costs=self._relative_costs if self.level_count > 1 else None,
        )

    def asking(self, outputs: Mapping[str, Output]) -> Self:
        """Ask the same inputs another question.

        Args:
            outputs: the quantities, by name. A lone one has the empty name.

        Returns:
            A copy with those quantities.
        """
        other = copy.copy(self)
        other.output = next(iter(outputs.values()))
        other.quantities = {} if UNNAMED in outputs else outputs
        return other

    def input_space(self) -> InputSpace:
        """Say where the simulator may be run.

        Returns:
            The rows or the laws that a backend draws its pools from.
        """
        raise NotImplementedError

    def pilot(self, rng: np.random.Generator) -> Runs:
        """Choose the pilot's runs. This is called only if there are `pilot_runs`.

        Args:
            rng: the pilot's own random stream.

        Returns:
            As many runs as `pilot_runs`.
        """
        raise NotImplementedError

    def informed(self, runs: Runs, outputs: Array) -> "Problem":
        """Learn from the pilot.

        Args:
            runs: those that `pilot` chose.
            outputs: Y for each, or NaN where it failed.

        Returns:
            A copy of this problem that has no `pilot_runs` left.
        """
        raise NotImplementedError

    def cell_tags(self, cells: IntArray) -> dict[str, np.ndarray]:
        """Label runs by where they lie.

        Args:
            cells: the support point of each run.

        Returns:
            Columns for design.csv: the stratum, if there are any.
        """
        return {}

    def cost_of(self, runs: Runs) -> float:
        """Price a batch.

        Args:
            runs: any runs of this problem.

        Returns:
            What they count against the budget: 1 for each run of the finest level.
        """
        costs = self._relative_costs
        return len(runs) if costs is None else float(costs[self.with_levels(runs).tags["level"] - 1].sum())

    @property
    def _relative_costs(self) -> Array | None:
        return None if self.level_costs is None else self.level_costs / self.level_costs[-1]

    def result_entries(self, allocated_strata: Sequence[str]) -> dict[str, Any]:
        """Say what this kind of problem adds to result.json.

        Args:
            allocated_strata: the names of the strata in the result's allocation, if it has one.

        Returns:
            Further keys and their values. One that is None is left out.
        """
        return {}

    def plan_entries(self) -> dict[str, Any]:
        """Say what must be stored to estimate from the runs later, without this object.

        Returns:
            The problem's part of the key `plan` in result.json.
        """
        entries: dict[str, Any] = {"output": self.output.as_settings(), "sample_size": self.sample_size}
        if self.input_types:
            entries["input_types"] = [each.as_entry() for each in self.input_types]
        if self.input_units:
            entries["input_units"] = self.input_units
        if self.level_costs is not None:
            entries["costs"] = self.level_costs
        if self.quantities:
            entries["quantities"] = {name: each.as_settings() for name, each in self.quantities.items()}
        return entries


def default_input_names(dimensions: int) -> list[str]:
    return ["x"] if dimensions == 1 else [f"x{j + 1}" for j in range(dimensions)]


def checked_costs(costs: Any) -> Array:
    if not isinstance(costs, Sequence | np.ndarray) or not 1 <= len(costs) <= MOST_LEVELS:
        raise DrstratError(
            f"problem.costs is {costs!r}. List the cost of a run at each of 1 to {MOST_LEVELS} levels."
        )
    checked = np.array([checks.positive("Each of problem.costs", cost) for cost in costs])
    checks.number("Each of problem.costs", checked.max(), least=0, most=MOST_COST)
    return checked
