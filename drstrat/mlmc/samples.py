"""The samples that one multilevel estimate has drawn, and those of them that failed."""

import numpy as np

from drstrat.errors import PluginError
from drstrat.estimation.failures import describe_cluster
from drstrat.helpers.notes import Kind, Note
from drstrat.helpers.units import unit_for
from drstrat.mlmc.categories import rare_categories
from drstrat.mlmc.diagnosis import term_costs
from drstrat.mlmc.sizes import LARGEST_OUTPUT, tamed, wild_limit
from drstrat.mlmc.terms import Term, extend_terms
from drstrat.problems.multilevel import MultilevelProblem
from drstrat.runs import Runs
from inner_solvers.arrays import Array, BoolArray, IntArray


class NoEstimate(PluginError):
    """Too many runs failed. `cost` was spent on them."""

    def __init__(self, message: str, cost: float = 0.0) -> None:
        super().__init__(message)
        self.cost = cost


class Samples:
    """`held` samples of each term were paid for. `terms` has those whose runs both finished, divided by `unit`.

    An output beyond `limit` has failed. With None, the first outputs set it.
    """

    def __init__(self, problem: MultilevelProblem, limit: float | None = None) -> None:
        self.problem = problem
        self.held = np.zeros(problem.level_count)
        self.terms = [Term(np.empty(0), np.empty(0))] * problem.level_count
        self.unit = 1.0
        self.limit = limit
        self.categories = rare_categories(problem.law)
        self.met = np.zeros((problem.level_count, len(self.categories.members)))  # by each term's samples
        self._as_given = self.terms
        self.failed_runs = np.zeros(problem.level_count, dtype=np.int64)  # at each level
        self._batches: list[tuple[Runs, BoolArray]] = []
        self._raised: str | None = None

    def add(self, counts: Array, runs: Runs, outputs: Array) -> None:
        """Take the batch that brings the samples to `counts`."""
        self.limit = self.limit or wild_limit(outputs)
        outputs = tamed(outputs, self.limit)
        self._extend((counts - self.held).astype(int).tolist(), outputs)
        self.held = counts
        failed = np.isnan(outputs)
        if self.categories.members:
            inputs, terms, lost = self._by_sample(runs, failed)
            self.met += [self.categories.met_by(inputs[~lost & (terms == j)]) for j in range(len(counts))]
        self._batches.append((runs, failed))
        raised = self.problem.take_failure()
        if failed.any():
            np.add.at(self.failed_runs, runs.tags["level"][failed] - self.problem.first_level, 1)
            self._raised = raised or self._raised

    def _extend(self, counts: list[int], outputs: Array) -> None:
        self.terms = self._as_given = extend_terms(self._as_given, counts, outputs)
        self.unit = unit_for(*(side for term in self.terms for side in (term.fine, term.coarse)), power=4)
        if self.unit != 1:
            self.terms = [Term(term.fine / self.unit, term.coarse / self.unit) for term in self.terms]

    @property
    def rounds(self) -> int:
        """The batches after the first."""
        return len(self._batches) - 1

    @property
    def cost(self) -> float:
        return float(self.held @ term_costs(self.problem.costs))

    @property
    def runs(self) -> Array:
        """Of each level, for its own term and the next."""
        return self.held + np.append(self.held[1:], 0)

    def describe_failures(self) -> str:
        first = self.problem.first_level
        places = []
        for level, (term, drawn) in enumerate(zip(self.terms, self.held, strict=True), first):
            if lost := drawn - len(term):
                partner = f" with level {level - 1}" if level > first else ""
                places.append(f"{lost:,.0f} of the {drawn:,.0f} samples of level {level}{partner}")
        text = f"An output was NaN, infinite or beyond {self.limit or LARGEST_OUTPUT:.0e} in {', and '.join(places)}."
        return f"{text} The function of {self._raised.rstrip('.')}." if self._raised else text

    def failure_note(self) -> Note:
        parts = [
            f"{self.failed_runs.sum():,} of {self.runs.sum():,.0f} runs failed.",
            self.describe_failures(),
            self._locate_failures(),
            "Those samples are left out. If failing depends on the input, that biases the estimates by an "
            "unknown amount, which the intervals do not allow for.",
        ]
        return Note(" ".join(filter(None, parts)), Kind.WARNING)

    def _locate_failures(self) -> str:
        if self.problem.law is None:
            return ""
        inputs, _, lost = zip(*(self._by_sample(*batch) for batch in self._batches), strict=True)
        return describe_cluster(self.problem.law.names, np.concatenate(inputs), np.concatenate(lost))

    def _by_sample(self, runs: Runs, failed: BoolArray) -> tuple[Array, IntArray, BoolArray]:
        """Each sample's random inputs, which a pair's two runs share; its term, from 0; and whether it failed."""
        is_fine = runs.tags["level"] == runs.tags["term"]
        terms = runs.tags["term"][is_fine] - self.problem.first_level
        either_failed = failed[is_fine]
        either_failed[terms > 0] |= failed[~is_fine]
        return runs.inputs[is_fine, len(self.problem.design) :], terms, either_failed
