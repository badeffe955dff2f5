"""From a continuous allocation to whole runs that spend the budget exactly."""

import numpy as np

from drstrat.dr_strat.outer.cuts import envelope
from drstrat.dr_strat.outer.history import History
from drstrat.dr_strat.outer.objective import Objective
from drstrat.dr_strat.outer.space import Space
from inner_solvers import WorstCase
from inner_solvers.arrays import Array, IntArray

MOST_ROUNDS = 30
MOST_FOLLOWED = 48  # cuts, for each donor of a run
PATIENCE = 200  # steps without a gain
STEPS_PER_STRATUM = 100
LEAST_GAP = 1e-6
LEAST_GAIN = 1e-10  # as a share; less is round-off


def round_to_whole_runs(
    history: History, objective: Objective, gap: float
) -> tuple[IntArray, list[WorstCase]]:
    """Optimize against the cuts and confirm with the inner solvers, until their new cuts change nothing."""
    tolerance = max(gap, LEAST_GAP) / 2
    runs = history.space.rounded(history.allocations[history.best])
    confirmed: dict[tuple[int, ...], list[WorstCase]] = {}
    for round_number in range(MOST_ROUNDS):
        runs = best_against_cuts(history.cuts, history.space, runs, history.lower_bound, tolerance)
        promise = envelope(history.cuts, runs)
        good_enough = float(promise * (1 + tolerance))
        if confirmed and envelope(history.cuts, np.array(list(confirmed))).min() <= good_enough:
            break
        # The later rounds finish what they start, so that some allocation is confirmed.
        claim = good_enough if round_number < MOST_ROUNDS // 2 else np.inf
        found, cuts = objective.challenge(runs, claim)
        history.add_cuts(cuts)
        if found is not None:
            confirmed[tuple(runs)] = found
            if envelope(history.cuts, runs) <= good_enough:
                break
    best = min(confirmed, key=lambda runs: float(envelope(history.cuts, np.array(runs))))
    runs, cases = np.array(best), confirmed[best]
    if envelope(history.cuts, runs) > objective.value(cases) * (1 + 1e-9):
        cases, cuts = objective.evaluate(runs, thorough=True)  # a pmf found since is worse
        history.add_cuts(cuts)
    return runs, cases


def best_against_cuts(cuts: Array, space: Space, start: IntArray, bound: float, tolerance: float) -> IntArray:
    """Whole runs with a low envelope, by tabu search. `bound` is a value that none can beat.

    Each step moves one run between two strata. Where several cuts meet no single move may help, so the
    best move is made even if it hurts, and may not be undone for a few steps.
    """
    runs = start.copy()
    best, lowest = start, float(envelope(cuts, start))
    gives_from, takes_from = np.zeros((2, space.strata), dtype=np.int64)  # the step from which each may again
    last_gain = 0
    for step in range(STEPS_PER_STRATUM * space.strata + PATIENCE):
        if lowest <= bound * (1 + tolerance) or step - last_gain > PATIENCE:
            break
        after = _after_moves(cuts, runs, space.floor)
        barred = (gives_from[:, None] > step) | (takes_from > step)
        after[barred & (after >= lowest * (1 - LEAST_GAIN))] = np.inf
        if after.min() == np.inf:
            continue
        donor, receiver = np.unravel_index(after.argmin(), after.shape)
        runs[donor] -= 1
        runs[receiver] += 1
        # Tenures that vary with the step keep the search out of cycles.
        takes_from[donor] = step + 2 + step % 3
        gives_from[receiver] = step + 2 + step % (2 + space.strata // 4)
        if (value := float(envelope(cuts, runs))) < lowest * (1 - LEAST_GAIN):
            best, lowest = runs.copy(), value
            last_gain = step
    return best


def _after_moves(cuts: Array, runs: IntArray, floor: int) -> Array:
    """The envelope after moving one run, as [donor, receiver]; infinite where the move is not allowed."""
    heights = cuts @ (1.0 / runs)
    losses = cuts * (1.0 / np.maximum(runs - 1, 1) - 1.0 / runs)
    # For each donor, only the cuts that its loss lifts highest are followed.
    lifted = (heights[:, None] + losses).T
    width = min(len(cuts), MOST_FOLLOWED)
    followed = np.argpartition(-lifted, width - 1, axis=1)[:, :width]
    gains = cuts * (1.0 / runs - 1.0 / (runs + 1))
    after = (np.take_along_axis(lifted, followed, axis=1)[:, :, None] - gains[followed]).max(axis=1)
    after[runs <= floor] = np.inf
    np.fill_diagonal(after, np.inf)
    return after
