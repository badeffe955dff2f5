"""The sets that an allocation was judged by, from the name and the sizes that it records."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from drstrat.dr_strat.ambiguity.base import Ambiguity
from drstrat.dr_strat.ambiguity.parametric import Parametric
from drstrat.dr_strat.ambiguity.standard import KL, L2, Chi2, Moment, Nominal, TotalVariation, Wasserstein
from drstrat.problems.discrete import DiscreteProblem
from drstrat.result import Allocation, Finding
from inner_solvers import AmbiguitySet

REBUILT: Mapping[str, type[Ambiguity]] = {
    kind.name: kind for kind in (KL, L2, Chi2, Moment, Nominal, TotalVariation)
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Unjudged(Finding):
    """The sets that a batch is to be judged by, once it has its outputs."""

    name: str
    sizes: Sequence[Mapping[str, float]]  # for each input model, scaled
    scale: float
    order: float | None
    effort: int
    ambiguity: Ambiguity | None = None  # no file keeps it

    def as_entry(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "ambiguity"}

    def rebuilt(self, *, is_binned: bool) -> Ambiguity | None:
        """None for a kind that its name and sizes do not define."""
        if self.ambiguity is not None:
            return self.ambiguity
        sizes: dict[str, Any] = {key: [each[key] for each in self.sizes] for key in self.sizes[0]}
        if self.order is not None:
            return Wasserstein(order=self.order, **sizes)
        if self.name == Parametric.name and not is_binned:  # the models have the boxes
            return Parametric(**sizes)
        return REBUILT[self.name](**sizes) if self.name in REBUILT else None


def rebuild_sets(allocation: Allocation, problem: DiscreteProblem) -> list[AmbiguitySet]:
    """One for each input model, or none for a kind that its name and sizes do not define."""
    ambiguity: Ambiguity
    if allocation.order is not None:
        ambiguity = Wasserstein(order=allocation.order)
    elif allocation.ambiguity in REBUILT:
        ambiguity = REBUILT[allocation.ambiguity]()
    else:
        return []
    return [
        ambiguity.around(nominal, problem.support, **sizes)
        for nominal, sizes in zip(problem.nominal, allocation.sizes, strict=True)
    ]
