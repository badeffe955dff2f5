"""The sets that an allocation was judged by, from the name and the sizes that it records."""

from collections.abc import Mapping

from drstrat.dr_strat.ambiguity.base import Ambiguity
from drstrat.dr_strat.ambiguity.standard import KL, L2, Chi2, Moment, Nominal, TotalVariation, Wasserstein
from drstrat.problems.discrete import DiscreteProblem
from drstrat.result import Allocation
from inner_solvers import AmbiguitySet

REBUILT: Mapping[str, type[Ambiguity]] = {
    kind.name: kind for kind in (KL, L2, Chi2, Moment, Nominal, TotalVariation)
}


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
