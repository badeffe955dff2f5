"""What every kind of ambiguity offers, and where its sizes come from."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from drstrat import checks
from drstrat.dr_strat.ambiguity.guard import blamed_on, guarded
from drstrat.errors import DrstratError
from drstrat.problems.discrete import DiscreteProblem
from inner_solvers import AmbiguitySet
from inner_solvers.arrays import Array

# One value for all input models, one for each (in order, or by name), or None for the problem's own.
Size = float | Sequence[float] | Mapping[str, float] | None


class Ambiguity(ABC):
    """A kind of ambiguity set with its sizes. `scale` multiplies the sizes, wherever they come from."""

    name: str
    has_usual_sizes = False  # True if `fallback` gives standard values, which need no note

    def __init__(self, *, scale: float = 1.0, **sizes: Size) -> None:
        self.name = getattr(self, "name", type(self).__name__)
        self.scale = checks.number("ambiguity.scale", scale, least=0)
        self.given = sizes
        for key, size in sizes.items():
            values = size.values() if isinstance(size, Mapping) else size if _is_list(size) else [size]
            for value in values if size is not None else ():  # type: ignore[union-attr]
                checks.number(f"ambiguity.{key}", value, least=0)

    @abstractmethod
    def around(self, nominal: Array, support: Array, **sizes: Any) -> AmbiguitySet:
        """The set around one nominal pmf. `support` is (points, dimensions)."""

    def fallback(self, nominal: Array, support: Array) -> Mapping[str, float]:
        """The sizes to use when neither the user nor the problem gives any."""
        return {}

    def scaled(self, key: str, size: float) -> float:
        return size * self.scale

    def sizes(self, problem: DiscreteProblem) -> list[dict[str, float]]:
        """The sizes in force for each input model."""
        sizes: list[dict[str, float]] = [{} for _ in problem.models]
        for key in self.given:
            for chosen, size, model in zip(sizes, self._stated(problem, key), problem.models, strict=True):
                if size is None:
                    size = self._measured(problem, model, key)
                if size is None:
                    size = self.fallback(problem.models[model], problem.support).get(key)
                if size is None:
                    raise DrstratError(f"ambiguity={self.name} needs a size. Set ambiguity.{key}.")
                chosen[key] = self.scaled(key, float(size))
        return sizes

    def sets(self, problem: DiscreteProblem) -> list[AmbiguitySet]:
        """One set for each input model."""
        sets = []
        for model, sizes in zip(problem.models, self.sizes(problem), strict=True):
            label = f"ambiguity={self.name}, input model {model}"
            with blamed_on(label):
                members = self._set_for(problem, model, sizes)
            sets.append(guarded(members, label, len(problem.support)))
        return sets

    def notes(self, problem: DiscreteProblem) -> list[str]:
        """Names the sizes that nobody chose."""
        keys, measured = [], defaultdict[str, dict[str, float]](dict)
        for key in self.given:
            for model, stated in zip(problem.models, self._stated(problem, key), strict=True):
                if stated is None and (size := self._measured(problem, model, key)) is not None:
                    measured[model][key] = size
                elif stated is None and key not in keys:
                    keys.append(key)
        if problem.evidence and measured:
            return problem.evidence.notes(self.name, measured)
        if not keys or self.has_usual_sizes:
            return []
        return [
            f"No size was given, so a generic one is used: {describe_sizes(self.sizes(problem), keys)}. "
            f"Set {', '.join(f'ambiguity.{key}' for key in keys)} to say how far you trust the input models."
        ]

    def _set_for(self, problem: DiscreteProblem, model: str, sizes: dict[str, float]) -> AmbiguitySet:
        return self.around(problem.models[model], problem.support, **sizes)

    def _stated(self, problem: DiscreteProblem, key: str) -> list[Any]:
        """For each input model, the size that the user or the problem gives, or None."""
        given: Any = self.given[key]
        evidence = problem.evidence
        if given is None:
            given = problem.sizes.get(self.name, {}).get(key)
        if evidence is None:
            return for_each_model(f"ambiguity.{key}", given, problem)
        if isinstance(given, Mapping):  # it may leave some models to the data
            given = dict.fromkeys(problem.models) | dict(given)
            if unknown := [str(name) for name in given if name not in problem.models]:
                raise DrstratError(
                    f"ambiguity.{key} names {', '.join(unknown)}, but the input models are "
                    f"{', '.join(problem.models)}. Correct the name."
                )
        sizes = zip(problem.models, for_each_model(f"ambiguity.{key}", given, problem), strict=True)
        return [evidence.stated(model, self.name, key) if size is None else size for model, size in sizes]

    def _measured(self, problem: DiscreteProblem, model: str, key: str) -> float | None:
        if problem.evidence is None:
            return None
        return problem.evidence.size(model, self.name, key, getattr(self, "order", 1.0))


def for_each_model(key: str, value: Any, problem: DiscreteProblem) -> list[Any]:
    """Spread a setting over the input models."""
    names = list(problem.models)
    if isinstance(value, Mapping) and set(value) == set(names):
        return [value[name] for name in names]
    if not _is_list(value) and not isinstance(value, Mapping):
        return [value] * len(names)
    if _is_list(value) and len(value) in (1, len(names)):
        return list(value) * (len(names) // len(value))
    raise DrstratError(
        f"{key} is {value}, but the {len(names)} input models are {', '.join(names)}. "
        "Give one value for all, or one for each."
    )


def describe_sizes(sizes: Sequence[Mapping[str, float]], keys: Sequence[str] | None = None) -> str:
    parts = []
    for key in sizes[0] if keys is None else keys:
        shown = [f"{size[key]:.4g}" for size in sizes]
        parts.append(f"{key} {shown[0] if len(set(shown)) == 1 else '[' + ', '.join(shown) + ']'}")
    return ", ".join(parts)


def _is_list(value: Any) -> bool:
    return isinstance(value, Sequence | np.ndarray) and not isinstance(value, str)
