"""Baselines that spend the whole budget on one Latin hypercube."""

from collections.abc import Sequence

import numpy as np

from drstrat.errors import DrstratError
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.laws.base import CELL_POOL, InputLaw
from drstrat.problems.laws.designs import latin_hypercube, oa_rows, orthogonal_hypercube
from drstrat.problems.laws.guard import draw_pool
from drstrat.problems.laws.kinds import Independent
from drstrat.problems.laws.observed import Observed
from drstrat.sampling.one_design import OneDesign
from inner_solvers.arrays import Array

CONSERVATIVE = (
    "One hypercube cannot measure its own error. The standard error and the interval are those of "
    "independent runs, so they are too wide by whatever the design gains."
)


class LHSD(OneDesign):
    """A Latin hypercube put through the chain of conditional quantiles (Mondal and Mandal, 2020).

    It keeps the dependence of the inputs, and is unbiased. Its interval is that of independent runs, and so wide.
    """

    name = "lhsd"

    def design(self, law: InputLaw, count: int, rng: np.random.Generator) -> Array:
        return law.from_unit(latin_hypercube(rng, count, law.dimensions))

    def check(self, problem: ContinuousProblem, budget: int) -> Sequence[str]:
        notes = [*super().check(problem, budget), CONSERVATIVE]
        if isinstance(problem.law, Observed):
            notes.append(f"Only observed rows are run, so the design spreads {problem.law.names[0]} alone.")
        return notes


class LHS(LHSD):
    """Latin hypercube sampling: one run in each of n equally likely slices of every input.

    It needs independent inputs, and is unbiased. Its interval is that of independent runs, and so wide.

    Examples:
        >>> import drstrat
        >>> drstrat.run(drstrat.problems.tree_example1(), drstrat.LHS(), budget=100).runs.inputs.shape
        (100, 3)
    """

    name = "lhs"

    def check(self, problem: ContinuousProblem, budget: int) -> Sequence[str]:
        if not isinstance(problem.law, Independent):
            raise DrstratError(
                f"backend=lhs needs independent inputs, and those of {problem.name} are not given as such. "
                "Use backend=lhsd or backend=oa_lhs, which keep their dependence."
            )
        return super().check(problem, budget)


class OALHS(LHSD):
    """A Latin hypercube that also balances every pair of inputs (Tang, 1993). It keeps dependence as LHSD does."""

    name = "oa_lhs"

    def design(self, law: InputLaw, count: int, rng: np.random.Generator) -> Array:
        return law.from_unit(orthogonal_hypercube(rng, count, law.dimensions))

    def check(self, problem: ContinuousProblem, budget: int) -> Sequence[str]:
        dimensions = problem.law.dimensions
        if not oa_rows(budget, dimensions):
            raise DrstratError(
                f"An orthogonal array for {dimensions} inputs takes q² runs, for a prime q of "
                f"{max(dimensions - 1, 2)} or more, and the budget is {budget:,}. Raise it, or use backend=lhsd."
            )
        return super().check(problem, budget)


class RankLHS(LHSD):
    """A Latin hypercube of the marginals, paired by the ranks of a sample of the joint law (Stein, 1987).

    It keeps dependence only approximately, so for dependent inputs it has a bias that fades with the budget.
    """

    name = "rank_lhs"

    def design(self, law: InputLaw, count: int, rng: np.random.Generator) -> Array:
        joint = law.sample(rng, count)
        # Ties are broken at random: by row number, they would make discrete inputs depend on each other.
        tie_breaks = rng.random(joint.shape)
        ranks = np.lexsort((tie_breaks, joint), axis=0).argsort(axis=0)
        unit = (ranks + rng.random(ranks.shape)) / count
        if isinstance(law, Independent):
            return law.from_unit(unit)
        marginals = np.sort(draw_pool(law, rng, CELL_POOL), axis=0)
        rows = np.minimum(unit * CELL_POOL, CELL_POOL - 1).astype(int)
        return law.rederived(np.take_along_axis(marginals, rows, axis=0))

    def check(self, problem: ContinuousProblem, budget: int) -> Sequence[str]:
        if isinstance(problem.law, Observed):
            raise DrstratError(
                "backend=rank_lhs would run combinations of inputs that were never observed. "
                "Use backend=lhsd, which runs observed rows only."
            )
        notes = list(super().check(problem, budget))
        if not isinstance(problem.law, Independent):
            notes.append(
                "Rank LHS keeps the dependence of the inputs only approximately, so its estimate has a bias "
                "that fades as the budget grows. backend=lhsd has none."
            )
        return notes
