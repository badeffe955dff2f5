"""The samples that one multilevel estimate has drawn, and those of them that failed."""

import numpy as np

from drstrat.errors import PluginError
from drstrat.estimation.failures import describe_cluster
from drstrat.helpers.notes import Kind, Note
from drstrat.mlmc.diagnosis import term_costs
from drstrat.mlmc.terms import LARGEST_OUTPUT, Term, extend_terms
from drstrat.problems.multilevel import MultilevelProblem
from drstrat.runs import Runs
from inner_solvers.arrays import Array, BoolArray


class NoEstimate(PluginError):
    """Too many runs failed. `cost` was spent on them."""

    def __init__(self, message: str, cost: float = 0.0) -> None:
        super().__init__(message)
        self.cost = cost


class Samples:
    """`held` samples of each term were paid for. `terms` has those whose runs both finished."""

    def __init__(self, problem: MultilevelProblem) -> None:
        self.problem = problem
        self.held = np.zeros(problem.level_count)
        self.terms = [Term(np.empty(0), np.empty(0))] * problem.level_count
        self.failed_runs = np.zeros(problem.level_count, dtype=np.int64)  # at each level
        self._batches: list[tuple[Runs, BoolArray]] = []
        self._raised: str | None = None

    def add(self, counts: Array, runs: Runs, outputs: Array) -> None:
        """Take the batch that brings the samples to `counts`."""
        self.terms = extend_terms(self.terms, (counts - self.held).astype(int).tolist(), outputs)
        self.held = counts
        failed = ~(np.abs(outputs) < LARGEST_OUTPUT)
        self._batches.append((runs, failed))
        raised = self.problem.take_failure()
        if failed.any():
            np.add.at(self.failed_runs, runs.tags["level"][failed] - self.problem.first_level, 1)
            self._raised = raised or self._raised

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
        text = f"An output was NaN, infinite or beyond {LARGEST_OUTPUT:g} in {', and '.join(places)}."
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
        """Among the random inputs, with one row for each sample, since a pair's two runs share theirs."""
        if self.problem.law is None:
            return ""
        inputs = []
        lost = []
        for runs, failed in self._batches:
            is_fine = runs.tags["level"] == runs.tags["term"]
            is_paired = runs.tags["term"][is_fine] > self.problem.first_level
            either_failed = failed[is_fine]
            either_failed[is_paired] |= failed[~is_fine]
            inputs.append(runs.inputs[is_fine, len(self.problem.design) :])
            lost.append(either_failed)
        return describe_cluster(self.problem.law.names, np.concatenate(inputs), np.concatenate(lost))
