"""The contract of an ambiguity set."""

import numpy as np

from drstrat.dr_strat.ambiguity.base import Ambiguity
from drstrat.dr_strat.ambiguity.guard import TOLERANCE, GuardedSet
from drstrat.problems import toy
from drstrat.problems.discrete import DiscreteProblem
from drstrat.testing.contract import contract, require
from inner_solvers import AmbiguitySet, VarianceForm

SHORTFALL = 1e-3  # by which a thorough search may fall below a member that is known


def check_ambiguity(ambiguity: Ambiguity, problem: DiscreteProblem | None = None) -> None:
    """Its worst cases are members that attain their variance, repeat under one seed, and are not beaten.

    The rivals are the center, the worst cases of other allocations, and the piles on single points that
    `contains` accepts. They can expose a missed maximum, but cannot prove one. `problem` defaults to the toy.
    """
    problem = problem or toy()
    with contract("ambiguity set", ambiguity):
        require(isinstance(ambiguity, Ambiguity), "it must subclass drstrat.Ambiguity")
        rng = np.random.default_rng(0)
        reference = 0.99 * problem.reference + 0.01 / len(problem.reference)  # a set may reach any point
        forms = [
            problem.form(runs, reference) for runs in rng.uniform(2, 40, (3, len(problem.stratum_names)))
        ]
        for model, members in zip(problem.models, ambiguity.sets(problem), strict=True):
            if not isinstance(members, GuardedSet):
                members = GuardedSet(members, f"input model {model}")
            _check_set(members, forms)


def _check_set(members: AmbiguitySet, forms: list[VarianceForm]) -> None:
    center, form = members.center, forms[0]
    require(members.contains(center), "it must contain its center")
    require(not members.contains(1.5 * center), "contains() must reject weights that do not sum to 1")
    worst = members.worst_case(form, np.random.default_rng(0))
    quick = [members.worst_case(each, np.random.default_rng(1), effort=0) for each in forms]
    again = members.worst_case(form, np.random.default_rng(1), effort=0)
    require(np.array_equal(quick[0].pmf, again.pmf), "one seed must give one worst case. Draw only from rng")
    require(all(members.contains(pmf, TOLERANCE) for pmf in worst.maxima), "each maximum must be a member")
    require(
        worst.maxima[:, ~members.reachable()].sum(axis=1).max() <= TOLERANCE,
        "reachable() must mark every point on which a member has mass, or estimates may be biased",
    )
    rivals = [center, *(case.pmf for case in quick)]
    for point in np.argsort(-form.diagonal)[:8]:
        towards = (np.arange(len(center)) == point) - center
        piles = (center + share * towards for share in 0.5 ** np.arange(12))
        rivals.append(next((pile for pile in piles if members.contains(pile)), center))
    best = form.value(np.array(rivals)).max()
    require(
        worst.variance >= best * (1 - SHORTFALL),
        f"its worst case is {worst.variance:.6g}, but a member reaches {best:.6g}",
    )
