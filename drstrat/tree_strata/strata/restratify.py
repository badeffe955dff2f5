"""Designed strata for a discrete problem, in place of the given ones."""

from dataclasses import dataclass

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.problems.discrete import MOST_STRATA, DiscreteProblem
from drstrat.sampling.trees.from_moments import grow_from_moments
from drstrat.sampling.trees.tree import Tree
from drstrat.tree_strata.strata.univariate import optimal_cuts
from inner_solvers.arrays import Array, IntArray


@dataclass(frozen=True, eq=False)
class NeymanDesign:
    """Marks strata that were designed for the reference alone, and keeps those that they replaced."""

    method: str
    given: IntArray


def restratified(problem: DiscreteProblem, method: str = "tree", count: int | None = None) -> DiscreteProblem:
    """Give a discrete problem strata that lower Neyman's variance, (Σ w σ)² / n, under its reference pmf.

    They ignore ambiguity, and a study says if they raise its worst case. `optimized_strata` lowers that instead.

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
    ranks = ranks_of(problem.support)
    tree = neyman_tree(problem, ranks, method, checked_count(problem, count))
    designed = problem.with_strata(tree.leaves_of(ranks))
    designed.notes = [
        *problem.notes,
        f"The strata were designed ({method}). {describe_strata(problem, tree)}.",
    ]
    designed.strata_design = NeymanDesign(method, problem.strata)
    return designed


def checked_count(problem: DiscreteProblem, count: int | None) -> int:
    count = len(problem.stratum_names) if count is None else count
    return checks.whole("strata.count", count, least=1, most=min(len(problem.support), MOST_STRATA))


def ranks_of(support: Array) -> IntArray:
    """Each coordinate's place among the values of its input, from 0."""
    return np.column_stack([np.unique(column, return_inverse=True)[1] for column in support.T])


def neyman_tree(problem: DiscreteProblem, ranks: IntArray, method: str, count: int) -> Tree:
    """A tree of `count` leaves, on the ranks."""
    moments = (problem.reference, problem.mean, problem.second_moment)
    if method == "tree":
        return grow_from_moments(ranks, *moments, count)
    if ranks.shape[1] > 1:
        raise DrstratError(
            f"strata=univariate needs one input, and {problem.name} has {ranks.shape[1]}. Use strata=tree."
        )
    tree = Tree(1)
    for leaf, first in enumerate(optimal_cuts(*moments, count)):
        tree = tree.split(leaf, 0, first - 1)
    return tree


def describe_strata(problem: DiscreteProblem, tree: Tree) -> str:
    """The rule of each leaf of a tree on the ranks, with its cuts midway between neighbouring values."""
    values = [np.unique(column) for column in problem.support.T]
    in_values = tree.mapped(lambda column, cut: values[column][int(cut) : int(cut) + 2].mean())
    rules = in_values.rules(problem.support_names)
    order = dict.fromkeys(
        in_values.leaves_of(problem.support).tolist()
    )  # by first appearance, like given strata
    return "; ".join(f"{k}: {rules[leaf]}" for k, leaf in enumerate(order, 1))
