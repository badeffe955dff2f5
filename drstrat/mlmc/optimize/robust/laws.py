"""The laws that may be worst for a goal, as weights on a pool of the random inputs."""

from dataclasses import dataclass

import numpy as np

from drstrat.backend import Backend
from drstrat.dr_strat.adaptive.adversary import Judge, OnTheSupport
from drstrat.dr_strat.adaptive.doubts import BoxDoubt, CellDoubt
from drstrat.dr_strat.adaptive.judging import diagonal_form
from drstrat.dr_strat.adaptive.setting import Robustness, Setting
from drstrat.dr_strat.ambiguity.guard import GuardedSet, blamed_on
from drstrat.dr_strat.ambiguity.standard import usual
from drstrat.problems.design import DesignProblem
from drstrat.problems.spaces.focus import NOT_FOUND
from drstrat.problems.spaces.pool import Pool
from inner_solvers import AmbiguitySet, ConvexSet
from inner_solvers.arrays import Array, IntArray

POOL = 2**12


@dataclass(frozen=True, eq=False)
class InputLaws:
    setting: Setting

    @classmethod
    def of(cls, problem: DesignProblem, estimator: Backend) -> "InputLaws":
        """The sets are those of the backend. They only guide the search: its own estimates have the last word."""
        ambiguity = getattr(estimator, "ambiguity", None) or usual()
        return cls(Robustness(ambiguity=ambiguity, defensive=1.0).setting(problem.inputs))

    @property
    def has_sets(self) -> bool:
        adversary = self.setting.adversary
        return adversary is not None and adversary.ambiguity.name != "none"

    def pool(self, rng: np.random.Generator) -> Pool:
        """It reaches into the tails."""
        return self.setting.space.pool([NOT_FOUND], POOL, rng)

    def explore(self, count: int, rng: np.random.Generator, *, is_wide: bool) -> Array:
        """Random inputs for runs that only train."""
        mixture = np.mean(list(self.setting.task.models.values()), axis=0)
        shares = (mixture + 1 / len(mixture)) / 2
        return self.setting.space.explore(shares, count, rng, is_wide=is_wide, distinct=False).inputs

    def candidates(self, pool: Pool, values: Array, rng: np.random.Generator) -> Array:
        """The masses of each model, and of the members of its set that raise the mean of `values`: (laws, inputs)."""
        adversary = self.setting.adversary
        judges = adversary.judges.values() if adversary and self.has_sets else ()
        extremes = [each for judge in judges for each in _extremes(judge, pool, values, rng)]
        return np.array([*self.setting.task.masses(pool), *extremes])


def _extremes(judge: Judge, pool: Pool, values: Array, rng: np.random.Generator) -> list[Array]:
    if isinstance(judge, BoxDoubt):
        return [judge.population.masses(judge.model, pool, corner) for corner in judge.model.corners()]
    assert isinstance(judge, CellDoubt | OnTheSupport)
    cells, shares = pool.cells, pool.shares
    if isinstance(judge, CellDoubt):
        cells = judge.cells.holding(pool.inputs)
        shares = judge.population.masses(judge.model, pool) / judge.cells.masses[cells]
    with blamed_on(judge.label):
        pmf = _raising(judge.members, _cell_means(cells, shares, values, len(judge.members.center)), rng)
    return [pmf[cells] * shares]


def _cell_means(cells: IntArray, shares: Array, values: Array, count: int) -> Array:
    masses = np.bincount(cells, shares, count)
    return np.bincount(cells, shares * values, count) / np.where(masses > 0, masses, 1.0)


def _raising(members: AmbiguitySet, means: Array, rng: np.random.Generator) -> Array:
    """The member with the largest mean. A set that is not convex gives one that leans the same way."""
    solver = members.members if isinstance(members, GuardedSet) else members
    if not np.ptp(means):
        return solver.center
    direction = (means - means.min()) / np.ptp(means)
    if isinstance(solver, ConvexSet):
        return solver.repaired(solver.farthest(direction[None] - direction.mean()))[0]
    found = np.vstack([solver.center, solver.worst_case(diagonal_form(direction), rng, effort=0).maxima])
    return found[np.argmax(found @ direction)]
