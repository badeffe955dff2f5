"""A problem with continuous inputs and no strata of its own."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from drstrat.errors import DrstratError
from drstrat.problems.base import Problem
from drstrat.problems.input_units import laws_and_units
from drstrat.problems.laws.base import InputLaw
from drstrat.problems.laws.dependence import Dependent
from drstrat.problems.laws.guard import check_inputs, draw_pool
from drstrat.problems.laws.joint import WithAtoms
from drstrat.problems.laws.kinds import Independent
from drstrat.problems.laws.stating import input_law as input_law  # an old import path leads here
from drstrat.problems.model_reading.settings import read_population
from drstrat.problems.models.model import InputModel
from drstrat.problems.models.population import Population
from drstrat.problems.output import Output
from drstrat.problems.spaces.kinds import InputSpace, Laws, Rows
from drstrat.problems.spaces.pool import USUAL_POOL, Pool
from drstrat.problems.task import UNNAMED, Task
from drstrat.simulators.base import Simulator
from inner_solvers.arrays import Array

MOST_OBSERVED = 2**16  # rows that are all forecast before each batch; of more, a batch takes a random part


class ContinuousProblem(Problem):
    """Estimate E[g] when the inputs follow one known law, or under each of several input models.

    Args:
        inputs: an input law; the mapping that `Independent` or `Chain` takes; or a mapping with a `path`,
            which holds the arguments of `Observed.from_file`. Also a DataFrame of observed rows, or an OpenTURNS
            distribution.
        simulator: the one to use when a study names none.
        output: the event whose probability is wanted. None means the mean of Y.
        name: the title of its results.
        budget: the number of runs when a study names none.
        rough_probability: a guess at that probability. It only sizes pilots.
        correlation: of the inputs, as `Dependent` takes it.
        copula: or else their copula, likewise.
        quantities: several outputs by name, in place of `output`, all from the same runs.
        models: several input models by name, which share the runs. Each gives values or boxes to the `parameters`
            that the laws read, and may have its own `inputs`, `correlation`, `copula` and `radius`. Or it is a record
            with a `path`; a `table` with a model in each row; or a column of `weights` on `rows`.
        rows: a mapping with the `path` of the only inputs that can be run, and the column of the `density` that
            they were drawn with.
        costs: of one run at each level of the simulator, from the coarsest. The simulator then gets `level`, and the
            budget is in the unit of these.

    Examples:
        >>> import drstrat
        >>> problem = drstrat.ContinuousProblem(
        ...     inputs={"load": {"family": "norm"}, "wear": {"family": "expon"}}, output={"above": 4}
        ... )
        >>> problem.input_names
        ('load', 'wear')
    """

    def __init__(
        self,
        *,
        inputs: InputLaw | Mapping[str, Any] | Any = None,
        simulator: Simulator | None = None,
        output: Output | Mapping[str, Any] | None = None,
        name: str = "problem",
        budget: int | None = None,
        rough_probability: float = 0.01,
        correlation: Any = None,
        copula: Any = None,
        quantities: Mapping[str, Output | Mapping[str, Any]] | None = None,
        models: Mapping[str, Any] | None = None,
        rows: Mapping[str, Any] | None = None,
        costs: Sequence[float] | None = None,
    ) -> None:
        inputs, units = laws_and_units("problem.inputs", inputs)
        stated: InputLaw | Population
        if models is None and rows is None:
            stated = self.law = input_law(inputs, correlation, copula)
            self.sample_size = self.law.sample_size
        else:
            stated = self.population = read_population(inputs, correlation, copula, models, rows)
        super().__init__(
            name=name, input_names=stated.names, output=output, simulator=simulator, budget=budget
        )
        if not isinstance(rough_probability, float) or not 0 < rough_probability < 1:
            raise DrstratError(
                f"problem.rough_probability must lie between 0 and 1, not {rough_probability!r}."
            )
        self.rough_probability = rough_probability
        self.notes += stated.notes
        self._set_types(stated.types)
        self._set_quantities(quantities)
        self._set_costs(costs)
        self._set_units(units)
        self._stated = {"inputs": inputs, "correlation": correlation, "copula": copula, "rows": rows}

    @cached_property
    def _stated(self) -> dict[str, Any]:
        """The settings that further models are read against. A ledger knows the laws instead, and skips this."""
        return {}

    def task(self) -> Task:
        """Each input model is a law of its own on the one cell."""
        if self.population is None:
            return super().task()
        models = dict.fromkeys(self.population.models, np.ones(1))
        return replace(super().task(), models=models, population=self.population)

    def as_population(self) -> Population:
        """Take its one law as an input model, around which a set can be built.

        Returns:
            A population of that model alone.
        """
        law, space = self.law, self.input_space()
        models = {UNNAMED: InputModel()}
        return Population(
            models=models, names=law.names, types=law.types, derived=law.derived, own_space=space
        )

    def input_space(self) -> InputSpace:
        """Observed inputs are rows. So are integers and categories with few combinations, which a pool would repeat."""
        if self.population is not None:
            return self.population
        law = self.law
        if law.is_finite:
            rows = draw_pool(law, np.random.default_rng(0), USUAL_POOL)
            return Rows(_one_cell(rows, np.full(len(rows), 1 / len(rows))), most=MOST_OBSERVED)
        if isinstance(law, Independent | WithAtoms) and (atoms := law.atoms(USUAL_POOL)):
            return Rows(_one_cell(*atoms))
        has_marginals = isinstance(law, Independent | Dependent) and not law.derived
        return Laws(
            at=lambda cells, unit: check_inputs(law, law.from_unit(unit), len(unit)),
            dimensions=law.random_dimensions,
            quantiles=law._marginal_quantiles if has_marginals else None,
            derived=law.derived,
        )


def _one_cell(inputs: Array, shares: Array) -> Pool:
    return Pool(inputs=inputs, cells=np.zeros(len(inputs), dtype=np.int64), shares=shares)
