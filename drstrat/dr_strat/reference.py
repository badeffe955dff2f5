"""Choosing the reference pmf together with the allocation.

With c_i the chance of point i within its stratum, a pmf p gives the cut

    V(c, n, p) = Σ_k (Σ_{i in k} t_i p_i² / c_i − (Σ_{i in k} h_i p_i)²) / n_k.

For weights λ on the cuts, their mixture has one minimizer, in closed form: c_i ∝ √(Σ λ t_i p_i²), then
Neyman's n. Its value φ(λ) is a lower bound on the joint optimum. As the minimizer is unique, φ is smooth,
and at its maximum that minimizer also minimizes the largest cut. So λ is all that has to be searched.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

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

Allocate = Callable[[Array], Array]  # the allocation for given √a_k


@dataclass(frozen=True, kw_only=True, eq=False)
class Joint:
    reference: Array
    gap: float  # how far the worst case found may lie above that of the best reference and allocation
    pmfs: Sequence[Array]  # for each input model, the worst pmfs that matter at the optimum


class _Cuts:
    """The worst pmfs found so far, with their weights λ."""

    def __init__(self, form: VarianceForm, least: Array, allocate: Allocate) -> None:
        self._form, self._least, self._allocate = form, least, allocate
        self.pmfs, self.models, self.weights = np.empty((0, len(least))), np.empty(0, int), np.empty(0)

    def add(self, pmfs: Array, models: IntArray) -> None:
        kept = np.argsort(-self.weights, kind="stable")[
            : max(MOST_ENTRIES // len(self._least) - len(pmfs), 0)
        ]
        kept = kept[self.weights[kept] > 1e-12]
        self.pmfs, self.models = np.vstack([self.pmfs[kept], pmfs]), np.append(self.models[kept], models)
        self.weights = np.append(self.weights[kept], np.full(len(pmfs), 0.02 / len(pmfs)))

    def balance(self, tolerance: float) -> tuple[Array, Array, float]:
        """Raise φ by multiplicative steps with momentum. Returns the best c and n met, and the highest φ."""
        form = self._form
        squares, means = form.second_moment * self.pmfs**2, form.stratum_sums(form.mean * self.pmfs) ** 2
        logs, velocity = np.log(self.weights), np.zeros(len(self.weights))
        best, bound, last, pace = (np.inf, self._least, self._least), 0.0, 0.0, 1.0
        for _ in range(MOST_STEPS):
            weights = np.exp(logs - logs.max())
            weights /= weights.sum()
            mixed = weights @ squares
            chances = self._chances(np.sqrt(mixed))
            inverse = np.divide(1, chances, out=np.zeros_like(chances), where=chances > 0)
            runs = self._allocate(
                np.sqrt(np.maximum(form.stratum_sums(mixed * inverse) - weights @ means, 0.0))
            )
            values = np.maximum(squares @ (inverse / runs[form.strata]) - means @ (1 / runs), 1e-300)
            dual, top = float(weights @ values), float(values.max())
            if top < best[0]:
                best, self.weights = (top, chances, runs), weights
            bound = max(bound, dual)
            if best[0] <= bound * (1 + tolerance):
                break
            if dual < last:  # overshot
                velocity, pace = np.zeros_like(velocity), max(pace * 0.8, 0.1)
            velocity = 0.9 * velocity + pace * np.clip(np.log(values / dual), -1, 1)
            logs, last = np.maximum(logs + velocity - logs.max(), -35.0), dual
        return best[1], best[2], bound

    def _chances(self, roots: Array) -> Array:
        """c_i = max(least_i, κ_k · roots_i), with the κ_k that makes each stratum's sum 1."""
        sums, strata = self._form.stratum_sums, self._form.strata
        roots = np.where(sums(roots)[strata] > 0, roots, self._least)
        free = roots > 0
        while True:
            level = ((1 - sums(self._least * ~free)) / np.maximum(sums(roots * free), 1e-300))[strata]
            sunk = free & (level * roots < self._least * (1 - 1e-12))
            if not sunk.any():
                return np.where(free, level * roots, self._least)
            free &= ~sunk


def optimize_reference(
    problem: DiscreteProblem,
    base: Array,
    sets: Sequence[AmbiguitySet],
    allocate: Allocate,
    rng: np.random.Generator,
    *,
    defensive: float,
    progress: Callable[[str], None],
) -> Joint:
    """The reference, at least `defensive` · `base` everywhere, whose best allocation has the least worst case.

    The strata keep their masses, which have no effect.
    """
    form = problem.form(np.ones(len(problem.stratum_names)), base)
    masses = form.stratum_sums(base)[form.strata]
    cuts = _Cuts(form, defensive * base / masses, allocate)
    chances, runs = base / masses, allocate(form.stratum_sums(base))
    best, value, bound, confirmed = (chances, runs), np.inf, 0.0, False
    thorough_rounds = 0
    for round_number in range(1, MOST_ROUNDS + 1):
        thorough = value <= bound * (1 + GAP) or round_number == MOST_ROUNDS
        if (thorough and confirmed) or thorough_rounds == MOST_THOROUGH:
            break
        thorough_rounds += thorough
        if thorough:
            chances, runs = best
        form = problem.form(runs, chances * masses)
        heights = form.value(cuts.pmfs)
        found = []
        for model, members in enumerate(sets):
            rows = np.flatnonzero(cuts.models == model)
            starts = cuts.pmfs[rows[np.argsort(-heights[rows], kind="stable")[:WARM_STARTS]]]
            found.append(members.worst_case(form, rng, effort=int(thorough), starts=starts).maxima)
        pmfs, models = np.vstack(found), np.repeat(np.arange(len(sets)), [len(each) for each in found])
        values = form.value(pmfs)
        # A later cut can show that the best design is worse than it looked.
        value = max(value, problem.form(best[1], best[0] * masses).value(pmfs).max())
        here = max(values.max(), heights.max(initial=0.0))
        if thorough or here < value:
            best, value, confirmed = (chances, runs), here, thorough
        useful = values > min(bound, values.max()) * 0.999
        if not useful.any():  # g has no variance
            return Joint(reference=base, gap=0.0, pmfs=[members.center[None] for members in sets])
        cuts.add(pmfs[useful], models[useful])
        chances, runs, dual = cuts.balance(max(GAP / 3, min(value / bound - 1, 1) / 10 if bound else 0.1))
        bound = max(bound, dual)
        progress(
            f"Choosing the reference, round {round_number}: worst case {value:.5g}, gap {value / bound - 1:.2%}"
        )
    matters = cuts.weights > 1e-7
    return Joint(
        reference=best[0] * masses,
        gap=max(value / bound - 1, 0.0),
        pmfs=[cuts.pmfs[matters & (cuts.models == model)] for model in range(len(sets))],
    )
