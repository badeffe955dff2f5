"""A problem with continuous inputs and no strata of its own."""

from collections.abc import Mapping
from typing import Any

from drstrat.errors import DrstratError
from drstrat.problems.base import Problem
from drstrat.problems.laws.base import InputLaw
from drstrat.problems.laws.kinds import Chain, Independent, Observed
from drstrat.problems.output import Output
from drstrat.simulators.base import Simulator


class ContinuousProblem(Problem):
    """Estimate E[g] when the inputs follow one known law.

    Args:
        inputs: an input law; the mapping that `Independent` or `Chain` takes; or a mapping with a `path`,
            which holds the arguments of `Observed.from_file`.
        simulator: the one to use when a study names none.
        output: the event whose probability is wanted. None means the mean of Y.
        name: the title of its results.
        budget: the number of runs when a study names none.
        rough_probability: a guess at that probability. It only sizes pilots.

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
        inputs: InputLaw | Mapping[str, Any],
        simulator: Simulator | None = None,
        output: Output | Mapping[str, float | None] | None = None,
        name: str = "problem",
        budget: int | None = None,
        rough_probability: float = 0.01,
    ) -> None:
        self.law = input_law(inputs)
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


def input_law(inputs: InputLaw | Mapping[str, Any]) -> InputLaw:
    """A law from the forms that a config may give it in."""
    if isinstance(inputs, InputLaw):
        return inputs
    if isinstance(inputs, Mapping) and "path" in inputs and not isinstance(inputs["path"], Mapping):
        unknown = set(inputs) - {"path", "columns", "missing", "population", "read"}
        if unknown:
            raise DrstratError(
                f"problem.inputs has {', '.join(unknown)}. Beside a path, give columns or missing."
            )
        return Observed.from_file(**inputs)
    links = inputs.values() if isinstance(inputs, Mapping) else ()
    is_conditional = any(callable(link) and not hasattr(link, "ppf") for link in links)
    return Chain(inputs) if is_conditional else Independent(inputs)
