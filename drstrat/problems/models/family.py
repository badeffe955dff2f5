"""A joint law of the inputs with named parameters: each choice of their values is one member of the family."""

import inspect
import re
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from drstrat.helpers.formulas import CONSTANTS, FUNCTIONS, evaluate_formula, names_in
from drstrat.problems.laws.base import InputLaw
from drstrat.problems.laws.kinds import Chain
from drstrat.problems.laws.marginals import is_a_law
from drstrat.problems.laws.stating import input_law
from inner_solvers.arrays import Array, BoolArray

LABELLED = ("family", "constant", "categories")  # keys whose text is no formula
KEPT_FACTORS = 2**22  # numbers, for each set of points


class Points:
    """Inputs at which many members' densities are wanted. Members share most of their factors, so those are kept."""

    def __init__(self, inputs: Array, most_kept: int = KEPT_FACTORS) -> None:
        self.inputs = inputs
        self._most_kept = most_kept
        self._factors: dict[Any, Array] = {}

    def factor(self, key: Any, work_out: Callable[[], Array]) -> Array:
        found = self._factors.pop(key) if key in self._factors else work_out()
        self._factors[key] = found
        if len(self._factors) * len(self.inputs) > self._most_kept:
            del self._factors[next(iter(self._factors))]  # the one that was used longest ago
        return found


class LawFamily:
    """`inputs`, `correlation` and `copula` are as a problem takes them. `example` is any member, by its parameters."""

    def __init__(self, inputs: Any, correlation: Any, copula: Any, example: Mapping[str, float]) -> None:
        self.stated = inputs, correlation, copula
        self.parameters = parameters_of(inputs, correlation, copula)
        self.example = self.member(np.array([example[name] for name in self.parameters]))

    def member(self, values: Array) -> InputLaw:
        """The law with these values of the `parameters`."""
        key = tuple(values.tolist())
        if key not in self._members:
            named = dict(zip(self.parameters, key, strict=True))
            self._members[key] = input_law(*(_bound(each, named) for each in self.stated))
        return self._members[key]

    def from_unit(self, values: Array, unit: Array) -> Array:
        """An input for each row of `values`, from its own member."""
        if self._chain is not None:
            return self._chain.from_unit_given(values, unit)
        distinct, places = np.unique(values, axis=0, return_inverse=True)
        inputs = np.empty((len(unit), self.example.dimensions))
        for place, own in enumerate(distinct):
            inputs[places == place] = self.member(own).from_unit(unit[places == place])
        return inputs

    def log_density(self, values: Array, points: Points) -> Array:
        if self._chain is None:
            return points.factor((id(self), *values), lambda: self.member(values).log_density(points.inputs))
        total = np.zeros(len(points.inputs))
        for column, read in enumerate(self._read_by_each):
            is_possible = np.isfinite(total)
            where = None if is_possible.all() else np.packbits(is_possible).tobytes()
            work_out = partial(self._factor, values, points.inputs, column, is_possible)
            total += points.factor((id(self), column, where, *values[read]), work_out)
        return total

    def _factor(self, values: Array, inputs: Array, column: int, is_possible: BoolArray) -> Array:
        assert self._chain is not None
        factor = np.zeros(len(inputs))
        if is_possible.any():  # elsewhere, this input's law may not even be defined
            factor[is_possible] = self._chain.log_factor([*values, *inputs[is_possible, : column + 1].T])
        return factor

    @cached_property
    def _members(self) -> dict[tuple[float, ...], InputLaw]:
        return {}

    @cached_property
    def _chain(self) -> Chain | None:
        """With the parameters as its first inputs, so that one call can draw from many members."""
        inputs, correlation, copula = self.stated
        if not self.parameters or correlation is not None or copula is not None:
            return None
        values = next(iter(self._members))
        return Chain(dict(zip(self.parameters, values, strict=True)) | dict(inputs))

    @cached_property
    def _read_by_each(self) -> list[list[int]]:
        """For each input, the places of the parameters that its law reads."""
        return [
            [place for place, name in enumerate(self.parameters) if name in _names_read(link)]
            for link in self.stated[0].values()
        ]


def parameters_of(inputs: Any, correlation: Any = None, copula: Any = None) -> tuple[str, ...]:
    """The names that the laws read, and that are not inputs."""
    if not isinstance(inputs, Mapping):
        return ()
    names = set().union(*map(_names_read, [*inputs.values(), correlation, copula]))
    return tuple(sorted(names - {*inputs, *CONSTANTS, *FUNCTIONS}))


def _names_read(stated: Any) -> set[str]:
    if isinstance(stated, str):
        return names_in(stated)
    if isinstance(stated, Mapping):
        return _names_read([value for key, value in stated.items() if key not in LABELLED])
    if isinstance(stated, list | tuple):
        return set().union(*map(_names_read, stated))
    return set(inspect.signature(stated).parameters) if _is_a_function(stated) else set()


def _is_a_function(stated: Any) -> bool:
    return callable(stated) and not is_a_law(stated) and not hasattr(stated, "rvs")


def _bound(stated: Any, values: Mapping[str, float]) -> Any:
    """`stated` with each parameter at its value. A formula that reads nothing else becomes a number."""
    read = _names_read(stated) - {*CONSTANTS, *FUNCTIONS}
    if not read & set(values):
        return stated
    if isinstance(stated, Mapping):
        return {key: value if key in LABELLED else _bound(value, values) for key, value in stated.items()}
    if isinstance(stated, list | tuple):
        return [_bound(each, values) for each in stated]
    if not isinstance(stated, str):
        return _bound_function(stated, values)
    if read <= set(values):
        return float(evaluate_formula("A law's parameter", stated, values))  # type: ignore[arg-type]
    return re.sub(
        r"\b[^\W\d]\w*", lambda word: f"({values[word[0]]!r})" if word[0] in values else word[0], stated
    )


def _bound_function(function: Callable[..., Any], values: Mapping[str, float]) -> Any:
    signature = inspect.signature(function)
    given = {name: values[name] for name in signature.parameters if name in values}
    left = [each for name, each in signature.parameters.items() if name not in values]
    if not left:
        return function(**given)

    def of_the_inputs(*inputs: Array) -> Any:
        return function(**given, **{each.name: one for each, one in zip(left, inputs, strict=True)})

    of_the_inputs.__signature__ = signature.replace(parameters=left)  # type: ignore[attr-defined]
    return of_the_inputs
