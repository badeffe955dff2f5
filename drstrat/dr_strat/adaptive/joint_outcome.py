"""What a study with several quantities reports: each one's own outcome, under its name."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from drstrat.dr_strat.adaptive.outcome import Ranges, Reporter, UnseenRegion
from drstrat.dr_strat.adaptive.records import DrawnBatch, DrawnBatches, of_quantity
from drstrat.estimates import Estimate
from drstrat.notes import Note, kind_of
from drstrat.problems.base import Problem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.output import Output
from drstrat.result import FailedRuns, Finding, Outcome
from drstrat.runs import Runs
from inner_solvers.arrays import Array

UNNAMED = ("probability", "mean", "quantile")  # estimates that then go by their quantity's name alone


def asking_for(problem: Problem, output: Output) -> Problem:
    """A copy with this one quantity."""
    single = copy.copy(problem)
    single.output, single.quantities = output, {}
    if isinstance(single, DiscreteProblem):
        single.is_indicator = output.is_event
    return single


def joined_outcome(outcomes: Mapping[str, Outcome]) -> Outcome:
    """A note that they all have is given once."""
    first = next(iter(outcomes.values()))
    estimates: list[Estimate] = []
    ranges: dict[str, tuple[float, float]] = {}
    notes: list[str] = []
    for quantity, outcome in outcomes.items():
        own = outcome.found(Ranges)
        spans = {**(outcome.allocation.ranges if outcome.allocation else {}), **(own.ranges if own else {})}
        ranges |= {joint_name(quantity, name): ends for name, ends in spans.items()}
        estimates += [replace(each, name=joint_name(quantity, each.name)) for each in outcome.estimates]
        for note in outcome.notes:
            is_shared = all(note in other.notes for other in outcomes.values())
            notes.append(note if is_shared else Note(f"{quantity}: {note}", kind_of(note)))
    findings: list[Finding] = [each for each in first.findings if isinstance(each, FailedRuns | UnseenRegion)]
    if first.allocation:
        notes.append(f"The worst-case variances shown are those of {next(iter(outcomes))}.")
    return Outcome(
        estimates=estimates,
        cost=first.cost,
        notes=list(dict.fromkeys(notes)),
        findings=[*findings, *([Ranges(ranges=ranges)] if ranges else [])],
        allocation=first.allocation and replace(first.allocation, ranges={}),
    )


def joint_name(quantity: str, name: str) -> str:
    return quantity if name in UNNAMED else f"{quantity}:{name}"


@dataclass(frozen=True, kw_only=True, eq=False)
class JointReporter(Reporter):
    """Its outputs have a column for each quantity."""

    def _each(
        self, batches: Sequence[DrawnBatch], outputs: Array
    ) -> Iterator[tuple[str, Reporter, list[DrawnBatch], Array]]:
        for place, (name, output) in enumerate(self.problem.quantities.items()):
            problem = asking_for(self.problem, output)
            reporter = Reporter(problem=problem, ambiguity=self.ambiguity, sets=self.sets, effort=self.effort)
            yield name, reporter, of_quantity(batches, place), outputs[:, place]

    def checked_outputs(self, runs: Runs, outputs: Array) -> Array:
        for _, reporter, _, own in self._each((), outputs):
            reporter.checked_outputs(runs, own)
        return outputs

    def estimates(self, batches: Sequence[DrawnBatch], outputs: Array) -> Outcome:
        return joined_outcome(
            {
                name: reporter.estimates(own, column)
                for name, reporter, own, column in self._each(batches, outputs)
            }
        )

    def outcome(self, batches: list[DrawnBatch], outputs: Array, rng: np.random.Generator) -> Outcome:
        each = {
            name: reporter.outcome(own, column, rng)
            for name, reporter, own, column in self._each(batches, outputs)
        }
        found = joined_outcome(each)
        drawn = DrawnBatches(batches=batches, outputs=outputs[:, 0], every_output=outputs)
        return replace(found, findings=[*found.findings, drawn])
