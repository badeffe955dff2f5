"""Choosing the reference pmf together with the allocation.

With c_i the chance of point i within its stratum, a pmf p gives the cut

    V(c, n, p) = Σ_k (Σ_{i in k} t_i p_i² / c_i − (Σ_{i in k} h_i p_i)²) / n_k.

For weights λ on the cuts, their mixture has one minimizer, in closed form: c_i ∝ √(Σ λ t_i p_i²), then
Neyman's n. Its value φ(λ) is a lower bound on the joint optimum. As the minimizer is unique, φ is smooth,
and at its maximum that minimizer also minimizes the largest cut. So λ is all that has to be searched.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drstrat.problems.discrete import DiscreteProblem
from inner_solvers import AmbiguitySet, VarianceForm
from inner_solvers.arrays import Array, IntArray

MOST_ROUNDS = 60
MOST_THOROUGH = 6  # rounds with a thorough inner search
GAP = 0.005
MOST_STEPS = 400  # on λ, in each round
MOST_ENTRIES = 2_000_000  # of the pmfs kept
WARM_STARTS = 48
UNCOVERED_SHARE = 0.05  # of a uniform pmf, given to the points that the reference leaves out
NEW_WEIGHT = 0.02  # of λ, shared by the cuts that a round adds
DROPPED_WEIGHT = 1e-12  # a cut with less of λ is forgotten
ACTIVE_WEIGHT = 1e-7  # a cut with more of λ is handed on to the outer search
LEAST_LOG_WEIGHT = -35.0  # so that a cut can come back
MOMENTUM = 0.9
SLOWING = 0.8  # the pace's factor after a step that overshot
LEAST_PACE = 0.1
USEFUL_SHARE = 0.999  # of the lower bound: a pmf with less variance cannot raise it
TINY = 1e-300  # keeps logarithms and quotients finite

Allocate = Callable[[Array], Array]  # the allocation for given √a_k


@dataclass(frozen=True, kw_only=True, eq=False)
class Joint:
    reference: Array
    value: float  # the worst case found, with the best allocation for it
    gap: float  # how far the worst case found may lie above that of the best reference and allocation
    pmfs: Sequence[Array]  # for each input model, the worst pmfs that matter at the optimum


class _Choice(NamedTuple):
    chances: Array  # c
    runs: Array  # n


class _Cuts:
    """The worst pmfs found so far, with their weights λ."""

    def __init__(self, form: VarianceForm, least: Array, allocate: Allocate, model_weights: Array) -> None:
        self._model_weights = model_weights
        self._form = form
        self._least = least
        self._allocate = allocate
        self.pmfs = np.empty((0, len(least)))
        self.models = np.empty(0, int)
        self.weights = np.empty(0)

    def add(self, pmfs: Array, models: IntArray) -> None:
        room = max(MOST_ENTRIES // len(self._least) - len(pmfs), 0)
        kept = np.argsort(-self.weights, kind="stable")[:room]
        kept = kept[self.weights[kept] > DROPPED_WEIGHT]
        self.pmfs = np.vstack([self.pmfs[kept], pmfs])
        self.models = np.append(self.models[kept], models)
        self.weights = np.append(self.weights[kept], np.full(len(pmfs), NEW_WEIGHT / len(pmfs)))

    def heights(self, form: VarianceForm, pmfs: Array, models: IntArray) -> Array:
        """The variance of each pmf, times its model's weight."""
        return self._model_weights[models] * form.value(pmfs)

    def highest(self, model: int, heights: Array) -> Array:
        """One input model's pmfs with the largest `heights`, to start its search from."""
        rows = np.flatnonzero(self.models == model)
        ranked = rows[np.argsort(-heights[rows], kind="stable")]
        return self.pmfs[ranked[:WARM_STARTS]]

    def balance(self, tolerance: float) -> tuple[_Choice, float]:
        """Raise φ by multiplicative steps with momentum. Returns the best choice met, and the highest φ."""
        form = self._form
        factors = self._model_weights[self.models, None]
        squares = factors * form.second_moment * self.pmfs**2
        means = factors * form.stratum_sums(form.mean * self.pmfs) ** 2
        logs = np.log(self.weights)
        velocity = np.zeros(len(logs))
        best, lowest = _Choice(self._least, self._least), np.inf
        bound = last_dual = 0.0
        pace = 1.0
        for _ in range(MOST_STEPS):
            weights = np.exp(logs - logs.max())
            weights /= weights.sum()
            mixed = weights @ squares
            chances = self._chances(np.sqrt(mixed))
            inverse = np.divide(1, chances, out=np.zeros_like(chances), where=chances > 0)
            variances = np.maximum(form.stratum_sums(mixed * inverse) - weights @ means, 0.0)
            runs = self._allocate(np.sqrt(variances))
            values = np.maximum(squares @ (inverse / runs[form.strata]) - means @ (1 / runs), TINY)
            dual = float(weights @ values)
            if values.max() < lowest:
                best, lowest = _Choice(chances, runs), float(values.max())
                self.weights = weights
            bound = max(bound, dual)
            if lowest <= bound * (1 + tolerance):
                break
            if dual < last_dual:  # overshot
                velocity = np.zeros_like(velocity)
                pace = max(pace * SLOWING, LEAST_PACE)
            velocity = MOMENTUM * velocity + pace * np.clip(np.log(values / dual), -1, 1)
            logs = np.maximum(logs + velocity - logs.max(), LEAST_LOG_WEIGHT)
            last_dual = dual
        return best, bound

    def _chances(self, roots: Array) -> Array:
        """c_i = max(least_i, κ_k · roots_i), with the κ_k that makes each stratum's sum 1."""
        sums, strata = self._form.stratum_sums, self._form.strata
        roots = np.where(sums(roots)[strata] > 0, roots, self._least)
        free = roots > 0
        while True:
            level = ((1 - sums(self._least * ~free)) / np.maximum(sums(roots * free), TINY))[strata]
            sunk = free & (level * roots < self._least * (1 - 1e-12))
            if not sunk.any():
                return np.where(free, level * roots, self._least)
            free &= ~sunk


def optimize_reference(
    form_at: Callable[[Array, Array], VarianceForm],
    strata: IntArray,
    base: Array,
    sets: Sequence[AmbiguitySet],
    allocate: Allocate,
    rng: np.random.Generator,
    *,
    defensive: float,
    progress: Callable[[str], None],
    quick_gap: float | None = None,
    known: Sequence[Array] = (),
    weights: Array | None = None,
) -> Joint:
    """The reference, at least `defensive` · `base` everywhere, whose best allocation has the least worst case.

    The strata keep their masses, which have no effect. `form_at` takes an allocation and a reference. With
    `quick_gap`, it stops at that gap by quick looks alone. `known` are members of each set to start from.
    Each set's variance counts times its entry of `weights`, if there are any.
    """
    form = form_at(np.ones(strata.max() + 1), base)
    masses = form.stratum_sums(base)[form.strata]
    cuts = _Cuts(
        form, defensive * base / masses, allocate, np.ones(len(sets)) if weights is None else weights
    )
    trial = best = _Choice(base / masses, allocate(form.stratum_sums(base)))
    value, bound = np.inf, 0.0  # the worst case found at `best`, and what nothing can beat
    gap = quick_gap or GAP
    confirmed = False
    thorough_rounds = 0
    if known:
        cuts.add(np.vstack(known), np.repeat(np.arange(len(sets)), [len(each) for each in known]))
        trial, bound = cuts.balance(gap / 3)
        best = trial

    def form_of(choice: _Choice) -> VarianceForm:
        return form_at(choice.runs, choice.chances * masses)

    for round_number in range(1, MOST_ROUNDS + 1):
        thorough = value <= bound * (1 + gap) or round_number == MOST_ROUNDS
        if (thorough and (confirmed or quick_gap)) or thorough_rounds == MOST_THOROUGH:
            break
        if thorough:
            thorough_rounds += 1
            trial = best
        form = form_of(trial)
        heights = cuts.heights(form, cuts.pmfs, cuts.models)
        found = [
            members.worst_case(form, rng, effort=int(thorough), starts=cuts.highest(model, heights)).maxima
            for model, members in enumerate(sets)
        ]
        pmfs = np.vstack(found)
        models = np.repeat(np.arange(len(sets)), [len(each) for each in found])
        values = cuts.heights(form, pmfs, models)
        # A later cut can show that the best choice is worse than it looked.
        value = max(value, cuts.heights(form_of(best), pmfs, models).max())
        at_trial = max(values.max(), heights.max(initial=0.0))
        if thorough or at_trial < value:
            best, value, confirmed = trial, at_trial, thorough
        useful = values > min(bound, values.max()) * USEFUL_SHARE
        if not useful.any():  # g has no variance
            return Joint(reference=base, value=0.0, gap=0.0, pmfs=[members.center[None] for members in sets])
        cuts.add(pmfs[useful], models[useful])
        open_gap = min(value / bound - 1, 1) if bound else 1.0
        trial, dual = cuts.balance(max(gap / 3, open_gap / 10))  # loosely, while more cuts are to come
        bound = max(bound, dual)
        progress(
            f"Choosing the reference, round {round_number}: worst case {value:.5g}, gap {value / bound - 1:.2%}"
        )
    active = cuts.weights > ACTIVE_WEIGHT
    return Joint(
        reference=best.chances * masses,
        value=float(value),
        gap=max(value / bound - 1, 0.0),
        pmfs=[cuts.pmfs[active & (cuts.models == model)] for model in range(len(sets))],
    )


def covering_reference(problem: DiscreteProblem, sets: list[AmbiguitySet]) -> tuple[Array, list[str]]:
    """A point that is never drawn but may have mass would bias the estimate, so give it some."""
    reference = problem.reference
    if reference.all():
        return reference, []
    needed = np.any([member.reachable() for member in sets], axis=0) | problem.nominal.any(axis=0)
    needed |= np.bincount(problem.strata, reference)[problem.strata] == 0  # its floor must be drawn somewhere
    uncovered = needed & (reference == 0)
    if not uncovered.any():
        return reference, []
    added = uncovered * UNCOVERED_SHARE / len(reference)
    first = ", ".join(f"{x:g}" for x in problem.support[uncovered][0])
    note = (
        f"The reference is 0 at {uncovered.sum()} of the points that may have mass (the first is x = {first}). "
        f"They were given {added.sum():.2%} of it, so that the estimates stay unbiased."
    )
    return reference * (1 - added.sum()) + added, [note]
