"""What every kind of ambiguity offers, and where its sizes come from."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from drstrat.dr_strat.ambiguity.guard import blamed_on, check_load, guard_set
from drstrat.errors import DrstratError, PluginError
from drstrat.helpers import checks
from drstrat.problems.discrete import DiscreteProblem
from inner_solvers import AmbiguitySet
from inner_solvers.arrays import Array

# One value for all input models, one for each (in order, or by name), or None for the problem's own.
Size = float | Sequence[float] | Mapping[str, float] | None


class Ambiguity(ABC):
    """A kind of ambiguity set, with its sizes. A subclass gives `around`.

    A size is the first of these that exists: the one given here, the problem's own, one measured from the
    problem's data, and `fallback`.

    Args:
        scale: Multiplies the sizes, wherever they come from.
        **sizes: Each size by name: one value, one for each input model (in order, or by name), or None.

    Attributes:
        name: What reports and `problem.sizes` call it. It defaults to the class's name.
        has_usual_sizes: True if `fallback` gives standard values, which need no note.

    Examples:
        >>> from drstrat.problems import toy
        >>> from inner_solvers import ConicSet
        >>> class Band(Ambiguity):
        ...     def around(self, nominal, support, width):
        ...         return ConicSet(nominal, lambda p: [p <= nominal + width, p >= nominal - width])
        >>> Band(width=[0.01, 0.02], scale=2).sizes(toy())
        [{'width': 0.02}, {'width': 0.04}]
    """

    name: str
    has_usual_sizes = False

    def __init__(self, *, scale: float = 1.0, **sizes: Size) -> None:
        self.name = getattr(self, "name", type(self).__name__)
        self.scale = checks.number("ambiguity.scale", scale, least=0)
        self.given = sizes
        for key, size in sizes.items():
            for value in _list_values(size):
                checks.number(f"ambiguity.{key}", value, least=0)

    @cached_property
    def is_named(self) -> bool:
        """False for the one that stands in when the user chooses none. As a cache, it is no part of an identity."""
        return True

    @abstractmethod
    def around(self, nominal: Array, support: Array, **sizes: Any) -> AmbiguitySet:
        """Build the set for one input model.

        Args:
            nominal: The input model's pmf: (points,).
            support: Where the points lie: (points, dimensions).
            **sizes: Its sizes by name, already scaled.

        Returns:
            The set around `nominal`.
        """

    def fallback(self, nominal: Array, support: Array) -> Mapping[str, float]:
        """Choose the sizes to use when neither the user nor the problem gives any.

        Args:
            nominal: The input model's pmf: (points,).
            support: Where the points lie: (points, dimensions).

        Returns:
            Sizes by name. One that is left out must be given.
        """
        return {}

    def scaled(self, key: str, size: float) -> float:
        """Apply `scale` to one size. Override it for a size that is not a distance from the nominal pmf.

        Args:
            key: The size's name.
            size: Its value at a scale of 1.

        Returns:
            Its value at this scale.
        """
        return size * self.scale

    def sizes(self, problem: DiscreteProblem) -> list[dict[str, float]]:
        """Settle the sizes in force.

        Args:
            problem: It gives the input models, and may give sizes or data.

        Returns:
            For each input model, its scaled sizes by name.

        Raises:
            DrstratError: If a size has no value, or its values do not match the input models.
        """
        sizes: list[dict[str, float]] = [{} for _ in problem.models]
        for key in self.given:
            for chosen, size, model in zip(sizes, self._stated(problem, key), problem.models, strict=True):
                if size is None:
                    size = self._measure(problem, model, key)
                if size is None:
                    size = self.fallback(problem.models[model], problem.support).get(key)
                if size is None:
                    raise DrstratError(f"ambiguity={self.name} needs a size. Set ambiguity.{key}.")
                chosen[key] = self.scaled(key, float(size))
        return sizes

    def sets(self, problem: DiscreteProblem) -> list[AmbiguitySet]:
        """Build the sets that a search maximizes over.

        Args:
            problem: It gives the input models and their support.

        Returns:
            One set for each input model. A set that runs the user's code is wrapped, to check its answers.
        """
        sets = []
        for model, sizes in zip(problem.models, self.sizes(problem), strict=True):
            label = f"ambiguity={self.name}, input model {model}"
            with blamed_on(label):
                members = self._set_for(problem, model, sizes)
            sets.append(guard_set(members, label, len(problem.support)))
        return sets

    def notes(self, problem: DiscreteProblem) -> list[str]:
        """Say what the user should know about the sets, such as the sizes that nobody chose.

        Args:
            problem: The problem that the sets are for.

        Returns:
            Notes for the result, each of whole sentences.
        """
        generic: list[str] = []
        measured = defaultdict[str, dict[str, float]](dict)
        for key in self.given:
            for model, stated in zip(problem.models, self._stated(problem, key), strict=True):
                if stated is not None:
                    continue
                size = self._measure(problem, model, key)
                if size is not None:
                    measured[model][key] = size
                elif key not in generic:
                    generic.append(key)
        if problem.evidence and measured:
            return problem.evidence.notes(self.name, measured)
        if not generic or self.has_usual_sizes:
            return []
        settings = ", ".join(f"ambiguity.{key}" for key in generic)
        return [
            f"No size was given, so a generic one is used: {describe_sizes(self.sizes(problem), generic)}. "
            f"Set {settings} to say how far you trust the input models."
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

    def _measure(self, problem: DiscreteProblem, model: str, key: str) -> float | None:
        """The size that the problem's data supports, if it has any."""
        if problem.evidence is None:
            return None
        return problem.evidence.size(model, self.name, key, getattr(self, "order", 1.0))


def guarded_sets(ambiguity: Ambiguity, problem: DiscreteProblem) -> list[AmbiguitySet]:
    """`ambiguity.sets`, checked even if a plug-in has overridden it."""
    label = f"ambiguity={ambiguity.name}"
    with blamed_on(label):
        sets = list(ambiguity.sets(problem))
    if len(sets) != len(problem.models):
        raise PluginError(
            f"{label}: it gave {len(sets)} sets. Give one for each of {len(problem.models)} models."
        )
    guarded = [guard_set(members, label, len(problem.support)) for members in sets]
    check_load(guarded, len(problem.support))
    return guarded


def for_each_model(key: str, value: Any, problem: DiscreteProblem) -> list[Any]:
    """Spread a setting over the input models."""
    return for_each_name(key, value, list(problem.models))


def for_each_name(key: str, value: Any, names: Sequence[str]) -> list[Any]:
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
    """As in "radius [0.1, 0.2]", with one number where the input models agree. `keys` defaults to all."""
    parts = []
    for key in sizes[0] if keys is None else keys:
        shown = [f"{size[key]:.4g}" for size in sizes]
        values = shown[0] if len(set(shown)) == 1 else f"[{', '.join(shown)}]"
        parts.append(f"{key} {values}")
    return ", ".join(parts)


def _list_values(size: Any) -> list[Any]:
    """Every value in a `Size`."""
    if size is None:
        return []
    if isinstance(size, Mapping):
        return list(size.values())
    return list(size) if _is_list(size) else [size]


def _is_list(value: Any) -> bool:
    return isinstance(value, Sequence | np.ndarray) and not isinstance(value, str)
