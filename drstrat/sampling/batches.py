"""What the backends for continuous inputs share: stratified batches, and the estimate that averages them.

Each batch is unbiased given everything before it, and its weight is fixed beforehand. So the average is
unbiased, however the strata were learnt. Pilot runs, and runs drawn for older strata, are never pooled in.
"""

from abc import abstractmethod
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from drstrat.backend import Backend, Plan, Progress, Steps, run_budget
from drstrat.errors import DrstratError
from drstrat.estimates import Estimate, mean_estimate, probability_estimate, unvaried_estimate
from drstrat.problems.base import Problem
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.laws.cells import Cells
from drstrat.result import Outcome
from drstrat.runs import Runs, draw_seeds
from drstrat.sampling.failures import bounded, filled, nothing_finished, with_account
from inner_solvers.arrays import Array, IntArray

PILOT = 0  # the pilot's number in the batch column of design.csv


class ContinuousBackend(Backend):
    """A backend that needs no planning: all that it learns, it learns from its own runs."""

    serves = ContinuousProblem
    adaptive = True

    @abstractmethod
    def steps(self, problem: ContinuousProblem, budget: int, rng: np.random.Generator) -> Steps:
        """One replication. Use `outputs = yield from simulate(...)` for each batch."""

    def check(self, problem: ContinuousProblem, budget: int) -> Sequence[str]:
        """Refuse, before any run, a problem or budget that cannot work. Returns notes for the user."""
        return ()

    def plan(
        self, problem: Problem, budget: float | None, rng: np.random.Generator, progress: Progress
    ) -> Plan:
        assert isinstance(problem, ContinuousProblem)
        runs = run_budget(problem, budget)
        return Plan(
            notes=self.check(problem, runs),
            steps=partial(self._watched, problem, runs),
            adaptive=self.adaptive,
        )

    def _watched(self, problem: ContinuousProblem, budget: int, rng: np.random.Generator) -> Steps:
        """`steps`, with an account of the runs that failed."""
        steps, inputs, outputs = self.steps(problem, budget, rng), [], []
        runs = next(steps)
        while True:
            inputs.append(runs.inputs)
            outputs.append((yield runs))
            try:
                runs = steps.send(outputs[-1])
            except StopIteration as end:
                return with_account(
                    end.value, problem.input_names, np.vstack(inputs), np.concatenate(outputs)
                )


def simulate(
    inputs: Array, rng: np.random.Generator, batch: int, strata: IntArray | None = None
) -> Generator[Runs, Array, Array]:
    """Ask for one batch of runs, and return their outputs Y. NaN marks a run that failed."""
    count = len(inputs)
    tags = {"batch": np.full(count, batch), "stratum": np.zeros(count, int) if strata is None else strata + 1}
    outputs = yield Runs(inputs, draw_seeds(rng, count), tags)
    if np.isinf(outputs).any():
        row = np.isinf(outputs).argmax()
        raise DrstratError(
            f"The simulator returned {outputs[row]:g} at {inputs[row].tolist()}. "
            "Outputs must be finite. Return NaN for a run that failed."
        )
    return outputs


@dataclass(frozen=True, kw_only=True)
class Batch:
    """One unbiased estimate of E[g], with what its interval needs."""

    runs: int
    value: float
    variance: float  # of `value`
    freedom: float  # the degrees of freedom of `variance`
    third_moment: float  # of `value`, about its mean
    event_weight: float  # what one more event would add to `value`, averaged over where it might fall
    heaviest: float  # the largest weight of a run that saw the rarer outcome
    input_variance: float  # Var E[g | x], or a bound on it, for the error of observed inputs
    failed: int = 0
    counting: Callable[[float], "Batch"] | None = None  # this batch if every failed run had the given g

    def counted(self, g: float) -> "Batch":
        return self.counting(g) if self.counting else self


def despite_failures(batch_of: Callable[[Array], Batch], g: Array, cell: IntArray) -> Batch:
    """`batch_of(g)`, with any failed runs filled in."""
    failed = np.isnan(g)
    if not failed.any():
        return batch_of(g)
    return replace(
        batch_of(filled(g, cell, stretched=True)),
        value=batch_of(filled(g, cell)).value,
        failed=int(failed.sum()),
        counting=lambda value: batch_of(np.where(failed, value, g)),
    )


def stratified_batch(cells: Cells, counts: IntArray, g: Array, risk: Array | None = None) -> Batch:
    """Σ p_k ḡ_k, for `g` in the order of `cells.draw(counts)`. Each cell with mass needs two runs or more.

    `risk` is the chance of an unseen event in each cell, as judged before the batch; by default the same in all.
    """
    p, used = cells.probabilities, counts > 0
    cell, n = np.repeat(np.arange(len(p)), counts), np.maximum(counts, 1)
    if np.isnan(g).any():
        return despite_failures(partial(stratified_batch, cells, counts, risk=risk), g, cell)
    means = np.bincount(cell, g, len(p)) / n
    value, weights = float(p @ means), p / n
    deviations = weights[cell] * (g - means[cell])
    variances = np.bincount(cell, deviations**2, len(p)) * n / np.maximum(n - 1, 1)
    between = float(p @ (means - value) ** 2)
    variance = float(variances.sum())
    shares = variances / variance if variance > 0 else used / used.sum()
    exposure = p * used * (1.0 if risk is None else risk + 1e-300)
    return Batch(
        runs=len(g),
        value=value,
        variance=variance + (between / cells.pool_size if cells.pool_size else 0.0),
        freedom=float(1 / np.sum(shares**2 / np.maximum(n - 1, 1))),
        third_moment=float(np.sum(deviations**3)),
        event_weight=float(exposure @ weights / exposure.sum()),
        heaviest=float(weights[cell][g == (value <= 0.5)].max(initial=0.0)),
        input_variance=between + float(variances @ (n / np.maximum(p, 1e-300))),
    )


def allocated(
    probabilities: Array, deviations: Array, runs: int, *, defensive: float, least: int
) -> IntArray:
    """`least` runs for each cell with mass, and the rest by (1 − defensive) · Neyman + defensive · p."""
    neyman = probabilities * deviations
    shares = (
        probabilities
        if not neyman.any()
        else (1 - defensive) * neyman / neyman.sum() + defensive * probabilities
    )
    floors = least * (probabilities > 0)
    extra = (runs - floors.sum()) * shares / shares.sum()
    counts = floors + np.floor(extra).astype(np.int64)
    remainders = np.where(probabilities > 0, extra - np.floor(extra), -1.0)
    counts[np.argsort(-remainders, kind="stable")[: runs - counts.sum()]] += 1
    return counts


def pilot_rule(dimensions: int, chance: float) -> float:
    """The pilot runs of Park et al. (2024) for an event of this chance: 10 √(d (1 − P) / P)."""
    return float(10 * np.sqrt(dimensions * (1 - chance) / chance))


def batch_sizes(runs: int, batches: int) -> list[int]:
    return [runs // batches + (k < runs % batches) for k in range(batches)]


def averaged(
    problem: Problem,
    batches: Sequence[Batch],
    weights: Array | None = None,
    shared_variance: float = 0.0,
) -> Estimate:
    """`weights` must not depend on any output. `shared_variance` is an error that the batches have in common."""
    w = np.ones(len(batches)) if weights is None else np.asarray(weights, dtype=np.float64)[: len(batches)]
    w = w / w.sum()

    def each(field: str) -> Array:
        return np.array([getattr(batch, field) for batch in batches])

    if problem.output.is_event and any(batch.failed for batch in batches):
        safe, unsafe = (
            averaged(problem, [b.counted(g) for b in batches], w, shared_variance) for g in (0, 1)
        )
        return bounded(float(w @ each("value")), safe, unsafe)
    name = "probability" if problem.output.is_event else "mean"
    value, variances = float(w @ each("value")), w**2 * each("variance")
    if problem.sample_size:
        shared_variance += float(w @ each("input_variance")) / problem.sample_size
    variance, event_weight = float(variances.sum()) + shared_variance, float(w**2 @ each("event_weight"))
    if problem.output.is_event:
        heaviest = max(float(np.max(w * each("heaviest"))), event_weight)
        return probability_estimate(name, value, variance, event_weight=event_weight, heaviest=heaviest)
    if variance <= (1e-14 * value) ** 2:
        return unvaried_estimate(name, value, event_weight=event_weight)
    return mean_estimate(
        name,
        value,
        variance,
        freedom=1 / max(float(np.sum((variances / variance) ** 2 / each("freedom"))), 1e-12),
        skewness=float(w**3 @ each("third_moment")) / variance**1.5,
    )


def outcome(
    problem: Problem,
    batches: Sequence[Batch],
    *,
    pilot: int = 0,
    weights: Array | None = None,
    shared_variance: float = 0.0,
    notes: Sequence[str] = (),
    details: Mapping[str, Any] | None = None,
) -> Outcome:
    """The average of `batches`, with the running estimate after each in `details["batches"]`."""
    known = [batch.value for batch in batches if batch.failed < batch.runs]
    if not known:
        raise nothing_finished(sum(batch.runs for batch in batches))
    batches = [
        replace(batch, value=float(np.mean(known))) if batch.failed == batch.runs else batch
        for batch in batches
    ]
    running = [averaged(problem, batches[: k + 1], weights, shared_variance) for k in range(len(batches))]
    spent = pilot + np.cumsum([batch.runs for batch in batches])
    rows = [
        {
            "runs": int(runs),
            "batch_value": batch.value,
            "value": estimate.value,
            "interval": estimate.interval,
        }
        for runs, batch, estimate in zip(spent, batches, running, strict=True)
    ]
    return Outcome(
        estimates=[running[-1]],
        cost=int(spent[-1]),
        notes=[*notes, *_unvaried(problem, batches)],
        details={"pilot": pilot, "batches": rows, **(details or {})},
    )


def _unvaried(problem: Problem, batches: Sequence[Batch]) -> list[str]:
    first = batches[0].value
    if any(
        batch.input_variance > (1e-14 * first) ** 2 or not np.isclose(batch.value, first) for batch in batches
    ):
        return []
    if problem.output.is_event and first == 0:
        return ["No run of the estimate saw the event. The upper end of the interval is all that is known."]
    return [f"Every run gave g = {first:g}, so the runs cannot tell how large a rare exception may be."]
