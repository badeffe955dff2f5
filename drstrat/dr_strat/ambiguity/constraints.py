"""A user's own convex set, written as cvxpy constraints."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

from drstrat.dr_strat.ambiguity.base import Ambiguity
from drstrat.errors import DrstratError, PluginError
from drstrat.helpers.plugins import imported
from inner_solvers import AmbiguitySet, ConicSet
from inner_solvers.arrays import Array


class ConstraintSet(Ambiguity):
    """The pmfs p that meet `constraints(p, ...)`, a list of convex cvxpy constraints.

    Args:
        constraints: A function or its dotted name. After the variable p it gets whichever of `nominal`
            (points,) and `support` (points, dimensions) it names, and `settings`.
        sizes: The settings that may differ between input models, and that `scale` multiplies. None
            means `radius`, if there is one.
        scale: Multiplies those settings.
        **settings: Passed to `constraints` by name. Those that are not sizes are passed as they are.

    Examples:
        >>> from drstrat.problems import toy
        >>> def band(p, nominal, radius):
        ...     return [p <= (1 + radius) * nominal, p >= (1 - radius) * nominal]
        >>> first, second = ConstraintSet(band, radius=0.2).sets(toy())
        >>> first.contains(first.center), first.contains(second.center)
        (True, False)
    """

    def __init__(
        self,
        constraints: Callable[..., Any] | str,
        *,
        sizes: Sequence[str] | None = None,
        scale: float = 1.0,
        **settings: Any,
    ) -> None:
        if not isinstance(constraints, str) and not callable(constraints):
            raise DrstratError(
                f"ambiguity.constraints must name a function, as in my_sets.band, not {constraints!r}."
            )
        self.constraints = constraints
        self.name = constraints if isinstance(constraints, str) else _dotted_name(constraints)
        if sizes is None:
            sizes = ["radius"] if "radius" in settings else []
        if not isinstance(sizes, list | tuple) or any(key not in list(settings) for key in sizes):
            raise DrstratError(
                f"ambiguity.sizes is {sizes!r}. Make it a list of some of the settings of {self.name}: "
                f"{', '.join(settings) or 'it has none'}."
            )
        super().__init__(scale=scale, **{key: settings[key] for key in sizes})
        if self.scale != 1 and not sizes:
            raise DrstratError(
                f"ambiguity.scale has nothing to multiply in {self.name}. Give it a setting named radius, "
                "or list the settings that are sizes in ambiguity.sizes."
            )
        self.settings = {key: value for key, value in settings.items() if key not in sizes}

    def around(self, nominal: Array, support: Array, **sizes: Any) -> AmbiguitySet:
        function = imported(self.constraints, f"The ambiguity set {self.name}")
        signature = inspect.signature(function)
        offered = {"nominal": nominal.copy(), "support": support.copy()}
        arguments = {key: offered[key] for key in offered if key in signature.parameters}
        arguments |= self.settings | sizes
        try:
            signature.bind("p", **arguments)
        except TypeError as error:
            raise PluginError(
                f"The settings of the ambiguity set {self.name} do not fit: {error}. "
                f"It takes: {', '.join(signature.parameters) or 'nothing'}; the first must be p."
            ) from error
        return ConicSet(nominal, lambda pmf: function(pmf, **arguments))


def _dotted_name(function: Callable[..., Any]) -> str:
    """With its module, so that a function named `l2` does not take the built-in set's default sizes."""
    return f"{function.__module__}.{function.__name__}" if inspect.isfunction(function) else repr(function)
