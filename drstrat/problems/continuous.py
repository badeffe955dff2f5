"""A problem with continuous inputs and no strata of its own."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from drstrat.errors import DrstratError
from drstrat.problems.base import Problem
from drstrat.problems.laws.base import InputLaw
from drstrat.problems.laws.dependence import Dependent
from drstrat.problems.laws.families import is_derived
from drstrat.problems.laws.guard import check_inputs, draw_pool
from drstrat.problems.laws.joint import WithAtoms, joint_law
from drstrat.problems.laws.kinds import Chain, Independent, has_formulas
from drstrat.problems.laws.marginals import is_a_law, is_openturns
from drstrat.problems.laws.observed import Observed
from drstrat.problems.output import Output
from drstrat.problems.spaces.kinds import InputSpace, Laws, Rows
from drstrat.problems.spaces.pool import USUAL_POOL, Pool
from drstrat.simulators.base import Simulator
from drstrat.tables.frames import is_source
from inner_solvers.arrays import Array

MOST_OBSERVED = 2**16  # rows that are all forecast before each batch; of more, a batch takes a random part


class ContinuousProblem(Problem):
    """Estimate E[g] when the inputs follow one known law.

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
        inputs: InputLaw | Mapping[str, Any] | Any,
        simulator: Simulator | None = None,
        output: Output | Mapping[str, Any] | None = None,
        name: str = "problem",
        budget: int | None = None,
        rough_probability: float = 0.01,
        correlation: Any = None,
        copula: Any = None,
        quantities: Mapping[str, Output | Mapping[str, Any]] | None = None,
    ) -> None:
        self.law = input_law(inputs, correlation, copula)
        super().__init__(
            name=name, input_names=self.law.names, output=output, simulator=simulator, budget=budget
        )
        if not isinstance(rough_probability, float) or not 0 < rough_probability < 1:
            raise DrstratError(
                f"problem.rough_probability must lie between 0 and 1, not {rough_probability!r}."
            )
        self.rough_probability = rough_probability
        self.sample_size = self.law.sample_size
        self.notes += self.law.notes
        self._set_types(self.law.types)
        self._set_quantities(quantities)

    def input_space(self) -> InputSpace:
        """Observed inputs are rows. So are integers and categories with few combinations, which a pool would repeat."""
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
        )


def _one_cell(inputs: Array, shares: Array) -> Pool:
    return Pool(inputs=inputs, cells=np.zeros(len(inputs), dtype=np.int64), shares=shares)


def input_law(inputs: Any, correlation: Any = None, copula: Any = None) -> InputLaw:
    """A law from the forms that a config may give it in."""
    is_table = isinstance(inputs, Mapping) and is_source(inputs.get("path"))
    if correlation is not None or copula is not None:
        if is_table or not isinstance(inputs, Mapping) or _is_conditional(_random_part(inputs)):
            raise DrstratError(
                "A correlation or a copula joins inputs that each have a law of their own, and these depend on each "
                "other already. Drop it, or give problem.inputs as such laws."
            )
        return Dependent(inputs, correlation=correlation, copula=copula)
    if isinstance(inputs, InputLaw):
        return inputs
    if is_table:
        unknown = set(inputs) - {"path", "columns", "missing", "population", "read", "integers"}
        if unknown:
            raise DrstratError(
                f"problem.inputs has {', '.join(unknown)}. Beside a path, give columns or missing."
            )
        return Observed.from_file(**inputs)
    if is_source(inputs) and not isinstance(inputs, str):
        return Observed.from_file(inputs)
    if is_a_law(inputs) and not is_openturns(inputs):
        return Independent({"x": inputs})
    return joint_law(inputs) or (Chain(inputs) if _is_conditional(inputs) else Independent(inputs))


def _random_part(inputs: Mapping[str, Any]) -> dict[str, Any]:
    return {name: law for name, law in inputs.items() if not is_derived(law)}


def _is_conditional(inputs: Any) -> bool:
    links = inputs.values() if isinstance(inputs, Mapping) else ()
    return any(has_formulas(link) or (callable(link) and not is_a_law(link)) for link in links)
