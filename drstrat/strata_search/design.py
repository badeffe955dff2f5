"""Strata that wait for the backend, the budget and the pilot, and what a study says of designed ones."""

import copy
from collections.abc import Callable

import numpy as np

from drstrat.backend import Backend, Progress
from drstrat.bo.acquisition import Acquisition, log_ei
from drstrat.bo.candidates import Record, rehearse_choice
from drstrat.dr_strat.classical import Crude
from drstrat.dr_strat.min_max import DRStrat
from drstrat.dr_strat.outer.bayesian import MOST_BATCH
from drstrat.dr_strat.outer.space import Space
from drstrat.dr_strat.outer.surrogates import GaussianProcess, Surrogate
from drstrat.dr_strat.piloted import lacks_moments
from drstrat.dr_strat.setting import Setting
from drstrat.dr_strat.stratified import StratifiedBackend
from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.helpers.notes import Kind, Note
from drstrat.memory import settle
from drstrat.problems.base import Problem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.result import Allocation
from drstrat.sampling.trees.tree import Tree
from drstrat.strata_search.layout import Layout, tree_of
from drstrat.strata_search.objective import StrataObjective
from drstrat.strata_search.search import StrataSearch
from drstrat.tree_strata.strata.restratify import (
    NeymanDesign,
    checked_count,
    describe_strata,
    neyman_tree,
    ranks_of,
)
from inner_solvers.arrays import Array, IntArray

MOST_EVALUATIONS = 1000
FINALISTS = 3  # are planned in full, since whole runs and a thorough search may reorder them,
CLOSE = 0.03  # if they are within this share of the best
WORSE = 1.02  # designed strata that raise the worst case by this factor get a warning

Stream = Callable[[], np.random.Generator]  # gives the plan's own generator, afresh


def optimized_strata(
    problem: DiscreteProblem,
    count: int | None = None,
    *,
    acquisition: Acquisition | None = None,
    surrogate: Surrogate | None = None,
    evaluations: int = 40,
    batch_size: int = 1,
) -> DiscreteProblem:
    """Have a study choose the strata with the least worst-case variance, by Bayesian optimization of their cuts.

    The search runs when the study is planned, with its backend's ambiguity sets and after any pilot. The given strata
    are kept unless others are better in whole runs.

    Args:
        problem: any discrete problem. One input is cut into intervals, and several into the boxes of a tree.
        count: the number of strata. None keeps as many as the problem has.
        acquisition: None means log expected improvement.
        surrogate: its `fit_cube` is used. None means a Gaussian process.
        evaluations: the most sets of strata whose min-max is solved.
        batch_size: how many are chosen from each fit.

    Returns:
        A copy of the problem. The result's `problem` has the strata that were chosen.

    Examples:
        >>> import drstrat
        >>> given = drstrat.problems.toy()
        >>> backend = drstrat.DRStrat(outer=drstrat.CuttingPlane())
        >>> problems = given, drstrat.optimized_strata(given, evaluations=4)
        >>> before, after = (drstrat.allocate(each, backend).allocation.variance for each in problems)
        >>> after < 0.8 * before
        True
    """
    if not isinstance(problem, DiscreteProblem):
        raise DrstratError(
            f"strata=optimized is for discrete problems. For {problem.name}, use backend=tree."
        )
    search = StrataSearch(
        count=checked_count(problem, count),
        acquisition=acquisition or log_ei(),
        surrogate=surrogate or GaussianProcess("matern52"),
        evaluations=checks.whole("strata.evaluations", evaluations, least=1, most=MOST_EVALUATIONS),
        batch_size=checks.whole("strata.batch_size", batch_size, least=1, most=MOST_BATCH),
    )
    waiting = copy.copy(problem)
    waiting.strata_design = search
    return waiting


def check_strata_design(problem: Problem, backend: Backend) -> None:
    """Refuse, before any run, a search that cannot work."""
    search = getattr(problem, "strata_design", None)
    if not isinstance(search, StrataSearch):
        return
    if not _has_strata(backend):
        raise DrstratError(
            f"backend={backend.name} has no use for strata=optimized. Use backend=dr_strat, or drop it."
        )
    if isinstance(backend, DRStrat) and isinstance(problem, DiscreteProblem) and lacks_moments(problem):
        raise DrstratError(
            "strata=optimized needs the moments of one mean or probability, and this study has none before its runs. "
            "Ask for one such quantity and give a pilot, as in problem.pilot.runs=100; or drop it."
        )
    rehearse_choice(search.surrogate.fit_cube, search.surrogate.name, search.acquisition, search.batch_size)


def with_designed_strata(
    problem: Problem, backend: Backend, budget: int, stream: Stream, progress: Progress
) -> Problem:
    """The problem as it is to be planned for. Its choice of strata is settled, so a resumed study reads it back."""
    if not isinstance(problem, DiscreteProblem) or not isinstance(backend, StratifiedBackend):
        return problem
    design = problem.strata_design
    if design is None or not _has_strata(backend):
        return problem
    designer = _Designer(problem, backend, budget, stream, progress)
    labels, notes = settle(
        "strata", designer.compare if isinstance(design, NeymanDesign) else designer.optimize
    )
    designed = copy.copy(problem) if labels is None else problem.with_strata(labels)
    designed.strata_design = None
    designed.notes = [*problem.notes, *notes]
    return designed


def _has_strata(backend: Backend) -> bool:
    return isinstance(backend, StratifiedBackend) and not isinstance(backend, Crude)


class _Designer:
    """Each of its answers is new strata, or None to keep the problem's, and the notes."""

    def __init__(
        self,
        problem: DiscreteProblem,
        backend: StratifiedBackend,
        budget: int,
        stream: Stream,
        progress: Progress,
    ) -> None:
        self._problem = problem
        self._backend = backend
        self._budget = budget
        self._stream = stream
        self._progress = progress

    def compare(self) -> tuple[None, list[str]]:
        """Strata that were designed for the reference, against those that they replaced."""
        problem, design = self._problem, self._problem.strata_design
        setting = self._setting(problem)
        if len(np.unique(design.given)) * setting.space.floor > self._budget:
            return None, []
        objective = self._objective(setting, setting.reference)
        designed, given = objective.evaluate(problem.strata), objective.evaluate(design.given)
        if not designed > WORSE * given > 0:
            return None, []
        text = (
            f"strata={design.method} ignores ambiguity. Its strata have about {designed / given:.2f} times the "
            "min-max variance of the given ones. Use strata=optimized, or keep those."
        )
        return None, [Note(text, Kind.WARNING)]

    def optimize(self) -> tuple[IntArray | None, list[str]]:
        problem = self._problem
        search: StrataSearch = problem.strata_design
        setting = self._setting(problem)
        Space(
            strata=search.count, budget=self._budget, floor=setting.space.floor
        )  # refuses too small a budget
        given = self._backend.allocate(setting)
        if not given.variance:
            return None, ["The given strata were kept, since they leave no variance."]
        ranks = ranks_of(problem.support)
        trees, evaluations, notes = self._search(
            search, ranks, self._objective(setting, _drawn(setting, given))
        )
        # All strata are judged by the weights that the given ones have, or their values could not be compared.
        plans = [given, *(self._planned(tree.leaves_of(ranks)) for tree in trees)]
        of_given, *variances = (setting.objective.value(list(each.worst_cases.values())) for each in plans)
        best = int(np.argmin(variances))
        searched = f"{evaluations} evaluation{'s' * (evaluations > 1)}"
        if variances[best] >= of_given:
            return None, [*notes, f"The given strata were kept: a search of {searched} found none better."]
        measure = "worst case" if setting.objective.weights.min() == 1 else "weighted worst case"
        text = (
            f"The strata were optimized in {searched}, to {variances[best] / of_given:.3f} of the given "
            f"strata's {measure}. Better ones may exist. {describe_strata(problem, trees[best])}."
        )
        return trees[best].leaves_of(ranks), [*notes, text]

    def _search(
        self, search: StrataSearch, ranks: IntArray, objective: StrataObjective
    ) -> tuple[list[Tree], int, list[str]]:
        """The finalists, the evaluations, and the notes. It starts from the given strata or Neyman's, if better."""
        problem = self._problem
        neyman = neyman_tree(problem, ranks, "univariate" if ranks.shape[1] == 1 else "tree", search.count)
        if len(neyman) == 1:
            return [neyman], 1, []
        given = tree_of(ranks, problem.strata)
        shapes = [neyman, *([given] if given and len(given) == len(neyman) else [])]
        values = [objective.evaluate(shape.leaves_of(ranks)) for shape in shapes]
        layout = Layout(ranks, shapes[int(np.argmin(values))])
        record = Record()
        record.add(layout.start, min(values))
        notes = search.run(layout, objective, record, self._stream().spawn(1)[0], self._progress)
        close = sum(value <= (1 + CLOSE) * min(record.values) for value in record.values)
        return (
            [layout.tree(point) for point in record.leaders(min(close, FINALISTS))],
            len(record.values),
            notes,
        )

    def _setting(self, problem: DiscreteProblem) -> Setting:
        return self._backend.setting(problem, self._budget, self._stream(), self._progress)

    def _planned(self, labels: IntArray) -> Allocation:
        """With the plan's own random numbers, so that this is the very allocation that the study will report."""
        return self._backend.allocate(self._setting(self._problem.with_strata(labels)))

    def _objective(self, setting: Setting, reference: Array) -> StrataObjective:
        sets, space = setting.objective.sets, setting.space
        return StrataObjective(
            setting.problem,
            sets,
            reference,
            space.budget,
            space.floor,
            self._stream(),
            setting.objective.weights,
        )


def _drawn(setting: Setting, given: Allocation) -> Array:
    """An optimized reference means nothing across strata. How often its points are drawn does."""
    problem, reference = setting.problem, setting.reference
    if np.allclose(reference, problem.reference, rtol=0.1, atol=1e-3 / len(reference)):
        return reference
    masses = np.bincount(problem.strata, reference)
    return reference * (given.runs / given.runs.sum() / np.where(masses > 0, masses, 1))[problem.strata]
