"""The search as ask/tell, and the loop that drives it against the inner solvers."""

import time
from collections.abc import Callable

import numpy as np

from drstrat.dr_strat.ambiguity.guard import blamed_on
from drstrat.dr_strat.outer.history import History
from drstrat.dr_strat.outer.objective import Objective
from drstrat.dr_strat.outer.space import ROUND_OFF, Space, find_allocation_fault
from drstrat.dr_strat.outer.strategies import Proposal, Strategy
from drstrat.errors import PluginError
from drstrat.result import Step
from inner_solvers.arrays import Array


class Search:
    """Call `ask` for allocations and `tell` the cuts found at each, until `stopped` names a reason."""

    def __init__(
        self,
        strategy: Strategy,
        space: Space,
        cuts: Array,
        rng: np.random.Generator,
        *,
        gap: float,
        max_evaluations: int,
        checked: bool = False,
    ) -> None:
        self.name = str(getattr(strategy, "name", type(strategy).__name__))
        self._label = f"The search {self.name} ({type(strategy).__name__})"
        if not checked:
            with blamed_on(self._label):
                strategy.check()
        self.strategy = strategy
        self.gap = gap
        self.max_evaluations = max_evaluations
        self.history = History(space, cuts)
        self.notes: list[str] = []
        self.confirmed: set[int] = set()  # the evaluations that had a thorough inner search
        self._rng = rng
        self._source = "user"
        self._log: list[tuple[float, float]] = []  # lower bound, seconds
        self._began = time.perf_counter()

    @property
    def stopped(self) -> str | None:
        if self.history.gap <= self.gap:
            return "gap"
        return "max_evaluations" if len(self.history) >= self.max_evaluations else None

    def ask(self) -> Array:
        """The next allocations: (batch, strata)."""
        with blamed_on(self._label):
            proposal = self.strategy.propose(self.history.copy(), self._rng.spawn(1)[0])
        space = self.history.space
        if fault := find_proposal_fault(proposal, space):
            raise PluginError(
                f"{self._label} proposed {fault}. Mend its propose: each row must share {space.budget:,} runs "
                f"among {space.strata} strata, with at least {space.floor} in each."
            )
        self._source = proposal.source
        if proposal.note and proposal.note not in self.notes:
            self.notes.append(proposal.note)
        return np.array(proposal.allocations, dtype=np.float64)[: self.max_evaluations - len(self.history)]

    def tell(self, allocation: Array, cuts: Array) -> None:
        self.history.add(allocation, cuts, self._source)
        self._log.append((self.history.lower_bound, time.perf_counter() - self._began))

    def confirm(self, evaluation: int, cuts: Array, *, complete: bool = True) -> None:
        """Add what a thorough inner search, `complete` if of every model, found at an allocation already told."""
        if complete:
            self.confirmed.add(evaluation)
        self.history.add_cuts(cuts, evaluation)
        self._log[-1] = (self.history.lower_bound, time.perf_counter() - self._began)

    def trace(self) -> list[Step]:
        """The values are those known at the end, since a later cut can correct a quick look."""
        values = self.history.values
        return [
            Step(
                evaluation=row + 1,
                source=self.history.sources[row],
                allocation=self.history.allocations[row],
                value=float(values[row]),
                best=float(values[: row + 1].min()),
                lower_bound=bound,
                seconds=seconds,
            )
            for row, (bound, seconds) in enumerate(self._log)
        ]


def find_proposal_fault(proposal: Proposal, space: Space) -> str | None:
    """What is wrong, as a phrase that follows "proposed". An allocation outside `space` would fake a gain."""
    if not isinstance(proposal, Proposal):
        return f"a {type(proposal).__name__}, not a Proposal"
    if not isinstance(proposal.source, str) or not isinstance(proposal.note, str | None):
        return "a source or a note that is not text"
    try:
        allocations = np.asarray(proposal.allocations, dtype=np.float64)
    except (TypeError, ValueError, RuntimeError):
        return "allocations that are not an array of numbers"
    if allocations.ndim != 2 or not len(allocations):
        return f"allocations of shape {allocations.shape}, not (1 or more, {space.strata})"
    for runs in allocations:
        if fault := find_allocation_fault(runs, space.strata, space.budget, space.floor):
            return fault
        if runs.sum() < space.budget * (1 - ROUND_OFF):
            return f"only {runs.sum():,.7g} runs on a budget of {space.budget:,}"
    return None


def drive_quickly(search: Search, objective: Objective) -> None:
    """Search by quick looks alone."""
    while not search.stopped:
        for allocation in search.ask():
            search.tell(allocation, objective.evaluate(allocation, thorough=False)[1])


def drive(search: Search, objective: Objective, progress: Callable[[str], None], *, thorough: bool) -> None:
    """Search until it stops at an incumbent that a thorough inner search has confirmed.

    Unless `thorough`, the other evaluations get only a quick look, whose cuts are just as valid.
    """
    history = search.history
    while not search.stopped or history.best not in search.confirmed:
        if search.stopped:
            best = history.best
            # Once the gap reopens, the search may move on, and the other models would have been searched in vain.
            can_go_on = len(history) < search.max_evaluations
            claim = history.lower_bound * (1 + search.gap) if can_go_on else np.inf
            cases, cuts = objective.challenge(history.allocations[best], claim)
            search.confirm(best, cuts, complete=cases is not None)
        else:
            for allocation in search.ask():
                _, cuts = objective.evaluate(allocation, thorough=thorough)
                search.tell(allocation, cuts)
                if thorough:
                    search.confirmed.add(len(history) - 1)
        progress(
            f"Evaluation {len(history)}: best {history.values.min():.5g}, "
            f"lower bound {history.lower_bound:.5g}, gap {history.gap:.2%}"
        )
