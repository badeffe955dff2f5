"""What stands between an optimizer and a study: its proposals are checked and settled, and it is told of failures.

A resumed optimizer rebuilds its state by being told the stored trials again, whatever it now proposes.
"""

from typing import Any

import numpy as np

from drstrat.errors import DrstratError, PluginError, describe_failure
from drstrat.helpers.units import unit_for
from drstrat.memory import settle
from drstrat.mlmc.optimize.base import Answer, Observation, Optimizer, Search, Trial
from drstrat.mlmc.optimize.evaluation import Evaluated, best_evaluated
from inner_solvers.arrays import Array

MOST_FIRST_FAILURES = 20  # designs, with none that works, that put the fault on the simulator
PROBE_STEP = 0.15  # of the bounds' width: how much further from a failed start each probe may lie
ROUND_OFF = 1e-9  # of that width: designs this close are the same
POWER = 16  # goals beyond 1e±15 are rescaled, which leaves any optimizer room for their growth along the path


class Guide:
    """One search of at most `evaluations` trials. Call `choose`, and `tell` for each trial that it gives."""

    def __init__(
        self, optimizer: Optimizer, bounds: Array, start: Array, evaluations: int, rng: np.random.Generator
    ) -> None:
        self.evaluated: list[Evaluated] = []
        self._optimizer = optimizer
        self._bounds = bounds
        self._round_off = ROUND_OFF * np.ptp(bounds, axis=1)
        self._start = start
        self._evaluations = evaluations
        self._rng = rng
        self._search: Search | None = None
        self._units: Array | float = 1.0  # of each goal, as the optimizer is told it
        # An error waits here, since it does not count while the stored trials go on.
        self._proposal: Trial | Answer | DrstratError
        self._begin(start)

    def choose(self) -> Trial | Answer:
        step = settle("trial", self._take_proposal)
        if isinstance(step, Trial) and not isinstance(self._proposal, Trial):
            self._begin_again(step.incumbent)  # it would now stop earlier than it did
        return step

    def tell(self, found: Evaluated) -> None:
        if not found.failure and all(each.failure for each in self.evaluated):
            self._units = np.array(
                [unit_for(each, power=POWER) for each in np.c_[found.values, found.errors]]
            )
        self.evaluated.append(found)
        if all(each.failure for each in self.evaluated):
            self._search = None
            self._proposal = self._probe()
        elif self._search is None or not self._follows(found.design):
            self._begin_again(best_evaluated(self.evaluated).design)
        else:
            self._advance(self._observe(found))

    def _take_proposal(self) -> Trial | Answer:
        if isinstance(self._proposal, DrstratError):
            raise self._proposal
        return self._proposal

    def _follows(self, design: Array) -> bool:
        """Whether the optimizer can take an observation at `design` as the reply to its proposal."""
        if not isinstance(self._proposal, Trial):
            return False
        is_same = np.all(np.abs(self._proposal.design - design) <= self._round_off)
        return self._optimizer.adopts_designs or bool(is_same)

    def _begin(self, start: Array) -> None:
        left = self._evaluations - len(self.evaluated)

        def search() -> Search:
            return (yield from self._optimizer.search(self._bounds.copy(), start.copy(), left, self._rng))

        self._search = search()
        self._advance(None)

    def _begin_again(self, start: Array) -> None:
        """A new search with the evaluations that are left, or if they are too few, the best design so far."""
        if self._can_begin():
            self._begin(start)
            return
        self._search = None
        if not all(each.failure for each in self.evaluated):
            best = best_evaluated(self.evaluated)
            feasible = bool(np.all(best.values[1:] <= 0))
            self._proposal = Answer(
                design=best.design, values=best.values, feasible=feasible, stopped="max_evaluations"
            )

    def _can_begin(self) -> bool:
        left = self._evaluations - len(self.evaluated)
        try:
            self._optimizer.check(len(self._bounds), left)
        except DrstratError:
            return False
        return left > 0

    def _advance(self, observation: Observation | None) -> None:
        assert self._search is not None
        try:
            try:
                trial = next(self._search) if observation is None else self._search.send(observation)
            except StopIteration as end:
                self._proposal = self._check_answer(end.value)
            else:
                self._proposal = self._check_trial(trial)
        except DrstratError as error:
            self._proposal = error
        except Exception as error:
            self._proposal = self._blame(f"raised {describe_failure(error)}")
            self._proposal.__cause__ = error

    def _observe(self, found: Evaluated) -> Observation:
        """A failed design stands in as no better than any other, and as breaking every constraint."""
        design, units = found.design.copy(), self._units
        if not found.failure:
            return Observation(values=found.values / units, errors=found.errors / units, design=design)
        worked = [each for each in self.evaluated if not each.failure]
        values = np.array([each.values for each in worked])
        worst = np.abs(values).max(axis=0)
        worst[0] = values[:, 0].max()
        errors = np.max([each.errors for each in worked], axis=0)
        return Observation(values=worst / units, errors=errors / units, design=design, failed=True)

    def _probe(self) -> Trial | DrstratError:
        """While no design has worked, no optimizer has anything to go by. Look ever further from the start."""
        count = len(self.evaluated)
        if count >= min(MOST_FIRST_FAILURES, self._evaluations):
            last = self.evaluated[-1]
            return PluginError(
                f"All {count} designs that were tried failed, the last at {last.design.tolist()}. {last.failure} "
                "Mend that, or give a problem.start that works."
            )
        lower, upper = self._bounds.T
        reach = count * PROBE_STEP * (upper - lower)
        design = self._rng.uniform(
            np.maximum(self._start - reach, lower), np.minimum(self._start + reach, upper)
        )
        return Trial(design=design, source="probe", incumbent=self._start)

    def _check_trial(self, trial: Any) -> Trial:
        if not isinstance(trial, Trial):
            raise self._blame(f"yielded a {type(trial).__name__}, and not a Trial")
        if len(self.evaluated) >= self._evaluations:
            raise self._blame(f"asked for more than its {self._evaluations} evaluations")
        return Trial(
            design=self._check_design("a trial", trial.design),
            source=str(trial.source),
            incumbent=self._check_design("an incumbent", trial.incumbent),
        )

    def _check_answer(self, answer: Any) -> Answer:
        if not isinstance(answer, Answer):
            raise self._blame(f"returned a {type(answer).__name__}, and not an Answer")
        values = np.asarray(answer.values)
        if values.ndim > 1 or values.dtype.kind not in "iuf":
            raise self._blame(f"gave an answer whose values are {answer.values!r}, and not a list of numbers")
        notes = [answer.notes] if isinstance(answer.notes, str) else answer.notes
        return Answer(
            design=self._check_design("an answer", answer.design),
            values=values.astype(np.float64),
            feasible=bool(answer.feasible),
            stopped=str(answer.stopped),
            notes=[note if isinstance(note, str) else str(note) for note in notes],
        )

    def _check_design(self, what: str, given: Any) -> Array:
        design = np.asarray(given)
        lower, upper = self._bounds.T
        if design.shape != lower.shape or design.dtype.kind not in "iuf":
            raise self._blame(
                f"gave {what} of shape {design.shape} and type {design.dtype}, and not a number for each of "
                f"the {len(lower)} design variables"
            )
        if not np.all((design >= lower - self._round_off) & (design <= upper + self._round_off)):
            raise self._blame(
                f"gave {what} at {design.tolist()}, which is not within {self._bounds.tolist()}"
            )
        return np.clip(design, lower, upper)

    def _blame(self, deed: str) -> PluginError:
        return PluginError(
            f"The optimizer {self._optimizer.name} {deed}, after {len(self.evaluated)} evaluations. "
            "Mend it, or choose another optimizer."
        )
