"""The contract of an ambiguity set."""

import numpy as np

from drstrat.dr_strat.ambiguity.base import Ambiguity
from drstrat.dr_strat.ambiguity.guard import GuardedSet
from drstrat.problems import toy
from drstrat.problems.discrete import DiscreteProblem
from drstrat.testing.contract import contract, require
from inner_solvers import AmbiguitySet, VarianceForm
from inner_solvers.arrays import Array

SHORTFALL = 1e-3  # by which a thorough search may fall below a member that is known
EVEN_SHARE = 0.01  # of the reference is spread evenly, since a set may reach any point
ALLOCATIONS = 3  # one is searched thoroughly, and the others' worst cases are its rivals
RUNS_RANGE = (2, 40)  # for each stratum, so that the allocations differ widely
PILED_POINTS = 8  # those of the largest variance
PILE_SHARES = 0.5 ** np.arange(12)  # of all the mass, tried from the largest down


def check_ambiguity(ambiguity: Ambiguity, problem: DiscreteProblem | None = None) -> None:
    """Check that a kind of set finds worst cases that can be trusted.

    They must be members that attain their variance, repeat under one seed, and are not beaten. The rivals are
    the center, the worst cases of other allocations, and the piles on single points that `contains` accepts.
    They can expose a missed maximum, but cannot prove one.

    Args:
        ambiguity: The kind of set, with its sizes.
        problem: It gives the input models to build sets around. It defaults to the toy.

    Raises:
        PluginError: It names the rule that was broken.

    Examples:
        >>> import drstrat
        >>> check_ambiguity(drstrat.L2(radius=0.02))
    """
    problem = problem or toy()
    with contract("ambiguity set", ambiguity):
        require(isinstance(ambiguity, Ambiguity), "it must subclass drstrat.Ambiguity")
        rng = np.random.default_rng(0)
        reference = (1 - EVEN_SHARE) * problem.reference + EVEN_SHARE / len(problem.reference)
        allocations = rng.uniform(*RUNS_RANGE, (ALLOCATIONS, len(problem.stratum_names)))
        forms = [problem.form(runs, reference) for runs in allocations]
        for model, members in zip(problem.models, ambiguity.sets(problem), strict=True):
            if not isinstance(members, GuardedSet):
                members = GuardedSet(members, f"input model {model}")
            _check_set(members, forms)


def _check_set(members: AmbiguitySet, forms: list[VarianceForm]) -> None:
    center = members.center
    form = forms[0]
    require(members.contains(center), "it must contain its center")
    require(not members.contains(1.5 * center), "contains() must reject weights that do not sum to 1")
    worst = members.worst_case(form, np.random.default_rng(0))
    quick = [members.worst_case(each, np.random.default_rng(1), effort=0) for each in forms]
    again = members.worst_case(form, np.random.default_rng(1), effort=0)
    require(np.array_equal(quick[0].pmf, again.pmf), "one seed must give one worst case. Draw only from rng")
    rivals = [center, *(case.pmf for case in quick)]
    rivals += [_pile_on(point, members) for point in np.argsort(-form.diagonal)[:PILED_POINTS]]
    best = form.value(np.array(rivals)).max()
    require(
        worst.variance >= best * (1 - SHORTFALL),
        f"its worst case is {worst.variance:.6g}, but a member reaches {best:.6g}",
    )


def _pile_on(point: int, members: AmbiguitySet) -> Array:
    """The member furthest from the center towards all mass on `point`, of those tried."""
    center = members.center
    towards = (np.arange(len(center)) == point) - center
    piles = (center + share * towards for share in PILE_SHARES)
    return next((pile for pile in piles if members.contains(pile)), center)
