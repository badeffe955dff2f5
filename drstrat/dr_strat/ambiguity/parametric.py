"""Ambiguity within a parametric family."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from drstrat.dr_strat.ambiguity.base import Ambiguity, Size, for_each_model
from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.problems.discrete import DiscreteProblem
from inner_solvers import AmbiguitySet, ParametricSet, ScipyFamily
from inner_solvers.arrays import Array
from inner_solvers.families import Family

Box = Mapping[str, float | Sequence[float]]

FIT_TOLERANCE = 1e-4  # of the largest mass: a member this near the nominal pmf stands for it


class Parametric(Ambiguity):
    """A family of pmfs with its parameters in a box.

    Args:
        family: A scipy.stats name, or a function from parameters to weights on the sorted support. With
            None, it is the problem's own.
        box: `{parameter: [low, high]}`, or one such box for each input model. A single number fixes a
            parameter. With None, it is the box of the problem's own family.
        integers: The parameters that take whole values. A scipy.stats family knows its own.
        radius: Stretches each box about its middle: one factor, or one for each input model.
        scale: Multiplies the radius.

    Examples:
        >>> from drstrat.problems import wind
        >>> weibull = Parametric("weibull", {"c": [1.8, 2.2], "scale": [8, 10]}, radius=2)
        >>> weibull.sets(wind())[0].bounds
        (array([1.6, 7. ]), array([ 2.4, 11. ]))
    """

    name = "parametric"

    def __init__(
        self,
        family: str | Family | None = None,
        box: Box | Sequence[Box] | Mapping[str, Box] | None = None,
        *,
        integers: Collection[str] = (),
        radius: Size = 1.0,
        scale: float = 1.0,
    ) -> None:
        super().__init__(radius=radius, scale=scale)
        self.family, self.box = family, box
        self.integers = [integers] if isinstance(integers, str) else integers

    def around(self, nominal: Array, support: Array, **sizes: Any) -> AmbiguitySet:
        family, integers = sizes["family"], sizes["integers"]
        if not callable(family):
            family = ScipyFamily(str(family), support)
            integers = {*integers, *family.integers}
        if not isinstance(sizes["box"], Mapping):
            raise DrstratError(f"ambiguity.box holds {sizes['box']!r}. Write a box as {{name: [low, high]}}.")
        box = {name: _stretch(name, span, sizes["radius"]) for name, span in sizes["box"].items()}
        return ParametricSet(family, box, integers)

    def notes(self, problem: DiscreteProblem) -> list[str]:
        # Unlike a ball, a family need not hold the pmf that it is meant to surround.
        notes = super().notes(problem)
        if self.family is None and self.box is None:
            return notes
        outside = [
            name
            for (name, pmf), members in zip(problem.models.items(), self.sets(problem), strict=True)
            if not members.contains(pmf, FIT_TOLERANCE * pmf.max())
        ]
        if outside:
            notes.append(
                f"The parametric set does not hold the nominal pmf of {', '.join(outside)}. The worst case "
                "is over the family alone, and may be below the nominal variance."
            )
        return notes

    def _set_for(self, problem: DiscreteProblem, model: str, sizes: dict[str, float]) -> AmbiguitySet:
        own = problem.sizes.get(self.name, {}) if self.family is None else {}
        family = self.family or own.get("family")
        boxes = self.box or own.get("box")
        if family is None or boxes is None:
            raise DrstratError(
                "ambiguity=parametric needs a scipy.stats family and a box for its parameters, such as "
                "ambiguity.family=weibull 'ambiguity.box={c: [1.8, 2.2], scale: [8, 10]}'."
            )
        if isinstance(boxes, Mapping) and not all(isinstance(box, Mapping) for box in boxes.values()):
            boxes = [boxes]
        box = for_each_model("ambiguity.box", boxes, problem)[list(problem.models).index(model)]
        if own and isinstance(box, Mapping) and set(box) != set(own["box"][0]):
            raise DrstratError(
                f"The family of {problem.name} has the parameters {', '.join(own['box'][0])}, and "
                f"ambiguity.box has {', '.join(box)}. Use those, or set ambiguity.family too."
            )
        integers = self.integers or own.get("integers", ())
        if isinstance(box, Mapping) and (unknown := set(integers) - set(box)):
            raise DrstratError(
                f"ambiguity.integers names {', '.join(sorted(unknown))}, and ambiguity.box has only "
                f"{', '.join(box)}. Correct the name."
            )
        return self.around(
            problem.models[model], problem.support, family=family, box=box, integers=integers, **sizes
        )


def _stretch(name: str, span: Any, radius: float) -> tuple[float, float]:
    """The range `span` of one parameter, made `radius` times as wide about its middle."""
    ends = [checks.number(f"ambiguity.box.{name}", end) for end in np.ravel(np.array(span, dtype=object))]
    if len(ends) not in (1, 2) or ends[0] > ends[-1]:
        raise DrstratError(f"ambiguity.box.{name} is {span}. Write it as [low, high], or as one number.")
    growth = (ends[-1] - ends[0]) / 2 * (radius - 1)
    low, high = ends[0] - growth, ends[-1] + growth
    return low, max(high, low)  # at a radius of 0, round-off may cross them
