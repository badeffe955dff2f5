"""The joint law of the inputs, from the forms that a config may give it in."""

from collections.abc import Mapping
from typing import Any

from drstrat.errors import DrstratError
from drstrat.problems.laws.base import InputLaw
from drstrat.problems.laws.dependence import Dependent
from drstrat.problems.laws.families import is_derived
from drstrat.problems.laws.joint import joint_law
from drstrat.problems.laws.kinds import Chain, Independent, has_formulas
from drstrat.problems.laws.marginals import is_a_law, is_openturns
from drstrat.problems.laws.observed import Observed
from drstrat.tables.frames import is_source


def input_law(inputs: Any, correlation: Any = None, copula: Any = None) -> InputLaw:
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
        return Observed.from_file(**{key: one for key, one in inputs.items() if one is not None})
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
