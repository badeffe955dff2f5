"""A problem as a backend reads it, whatever its class."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from drstrat.problems.models.population import Population
from drstrat.problems.output import Output
from drstrat.problems.provenance import Series
from drstrat.problems.spaces.pool import Pool
from inner_solvers.arrays import Array

GIVES_THE_EVENT = Output(above=0.5)  # of a simulator that returns 0 or 1
UNNAMED = ""  # the name of a problem's only quantity, and of the only law of continuous inputs


@dataclass(frozen=True, kw_only=True, eq=False)
class Task:
    """What is to be estimated, and what is known before any run. `Problem.task` makes it, and nothing changes it."""

    models: Mapping[str, Array]  # a pmf on the cells for each input model; continuous inputs are one cell
    outputs: Mapping[str, Output]  # one for each quantity, by name
    input_names: tuple[str, ...]
    deterministic: bool
    returns_the_event: bool  # whether the simulator gives g itself, as 0 or 1
    sample_size: int | None  # of observed inputs, whose own sampling error enters the intervals
    stated: tuple[Array, Array] | None = None  # the mean and the deviation of g in each cell
    pilot: tuple[Array, Array] | None = None  # the inputs, and the first quantity's outputs, of earlier runs
    costs: Array | None = None  # of a run at each of several levels, in runs of the finest
    population: Population | None = None  # if the models are laws of continuous inputs, and not pmfs
    records: Mapping[str, Series] = field(default_factory=dict)  # behind those pmfs that were measured

    @property
    def has_cells(self) -> bool:
        """Whether the uncertain inputs are binned."""
        return self.population is None and UNNAMED not in self.models

    @property
    def has_threshold(self) -> bool:
        """Whether any quantity is an event or a quantile, and so asks on which side of a value the output lies."""
        return not all(output.is_mean for output in self.outputs.values())

    def masses(self, pool: Pool) -> Array:
        """Each input's chance under each input model, (models, inputs)."""
        return pool.masses(self.models) if self.population is None else self.population.nominal_masses(pool)
