"""Designed strata for a discrete problem, in place of the given ones."""

import copy

import numpy as np

from drstrat import checks
from drstrat.errors import DrstratError
from drstrat.problems.discrete import MOST_STRATA, DiscreteProblem
from drstrat.tree_strata.strata.from_moments import grow_from_moments
from drstrat.tree_strata.strata.tree import Tree
from drstrat.tree_strata.strata.univariate import optimal_cuts


def restratified(problem: DiscreteProblem, method: str = "tree", count: int | None = None) -> DiscreteProblem:
    """Give a discrete problem strata that lower Neyman's variance, (Σ w σ)² / n, under its reference pmf.

    Args:
        problem: one whose E[g | x] is known, and so not one that awaits a paid pilot.
        method: `univariate` finds the best intervals of a single input. `tree` grows boxes best-first,
            in any dimension.
        count: the number of strata. None keeps as many as the problem has.

    Returns:
        A copy of the problem with the new strata, and a note that gives the rule of each.

    Examples:
        >>> from drstrat import problems
        >>> restratified(problems.toy(), "univariate", count=3).stratum_names
        ('1', '2', '3')
    """
    checks.choice("strata.method", method, ("univariate", "tree"))
    if not isinstance(problem, DiscreteProblem):
        raise DrstratError(f"strata={method} is for discrete problems. For {problem.name}, use backend=tree.")
    if problem.pilot_runs:
        raise DrstratError(
            f"strata={method} needs E[g | x] before the pilot has run. Give problem.pilot a table of earlier runs."
        )
    count = len(problem.stratum_names) if count is None else count
    count = checks.whole("strata.count", count, least=1, most=min(len(problem.support), MOST_STRATA))
    tree = _cut_support(problem, method, count)
    leaves = tree.leaves_of(problem.support)
    rules = tree.rules(problem.support_names)
    order = list(dict.fromkeys(leaves.tolist()))  # by first appearance, like given strata
    designed = copy.copy(problem)
    designed.strata = np.argsort(order)[leaves]
    designed.stratum_names = tuple(str(k + 1) for k in range(count))
    listed = "; ".join(f"{k}: {rules[leaf]}" for k, leaf in enumerate(order, 1))
    designed.notes = [*problem.notes, f"The strata were designed ({method}). {listed}."]
    return designed


def _cut_support(problem: DiscreteProblem, method: str, count: int) -> Tree:
    """A tree of `count` leaves, whose cuts lie midway between neighbouring values of an input."""
    dimensions = problem.support.shape[1]
    values, bins = zip(*(np.unique(column, return_inverse=True) for column in problem.support.T), strict=True)
    moments = (problem.reference, problem.mean, problem.second_moment)
    if method == "tree":
        tree = grow_from_moments(np.column_stack(bins), *moments, count)
    elif dimensions == 1:
        tree = Tree(1)
        for leaf, first in enumerate(optimal_cuts(*moments, count)):
            tree = tree.split(leaf, 0, first - 1)
    else:
        raise DrstratError(
            f"strata=univariate needs one input, and {problem.name} has {dimensions}. Use strata=tree."
        )

    def midway(column: int, cut: float) -> float:
        return values[column][int(cut) : int(cut) + 2].mean()

    return tree.mapped(midway)
