"""The search that shares all runs between designs, through one regression."""

from collections.abc import Generator
from dataclasses import dataclass
from functools import partial

import numpy as np

from drstrat.backend import Progress, Steps
from drstrat.errors import DrstratError, PluginError
from drstrat.helpers import checks
from drstrat.helpers.notes import Kind, Note
from drstrat.memory import settle
from drstrat.mlmc.optimize.base import Trial
from drstrat.mlmc.optimize.robust.estimating import DesignEstimator, exact_statistics
from drstrat.mlmc.optimize.robust.laws import InputLaws
from drstrat.mlmc.optimize.robust.proposing import Proposal, Proposer
from drstrat.mlmc.optimize.robust.solving import scatter
from drstrat.mlmc.optimize.robust.verdict import Journal
from drstrat.problems.design import DesignProblem
from drstrat.runs import Runs, draw_seeds
from inner_solvers.arrays import Array

FINAL_SHARE = 0.3  # of the budget, for the fresh estimate
LEAST_ESTIMATE = 20  # runs
GROWTH = 1.5  # of each estimate over the last, since later designs lie nearer to the answer
FIRST_RADIUS, SHRINK = 0.15, 0.7  # of the bounds: how far runs scatter around a proposal, round by round
INTEGER_RADIUS = 0.8  # at least, so that half of those runs try a neighbour
MOST_SCATTERED = 300  # runs in the first batch, and in all later ones together: what a regression takes in
MOST_ROUNDS = 20
NONE_FEASIBLE = Note(
    "The search found no design that it expected to meet every constraint with the confidence asked, and took the "
    "one that came nearest. Widen problem.bounds, relax a limit, or raise the budget.",
    Kind.WARNING,
)


@dataclass(frozen=True, kw_only=True)
class Shares:
    """The runs of each part of a search."""

    first: int  # over all the bounds
    around: int  # around each proposal
    estimates: list[int]
    final: int


class RegressionSearch:
    """An optimizer for a `DesignProblem`, which learns every design's goals from the runs at all designs.

    One regression over the design and the random inputs proposes each design, and gives its estimate a head start.
    The backend's estimates correct that regression, so that a poor fit costs accuracy and not safety.

    Args:
        rounds: the designs to estimate at, before the fresh estimate at the last one. With 0 nothing is searched,
            and the whole budget checks the problem's `start`.
        scatter_share: of the budget, for runs at scattered designs: half over all the bounds, and half near the
            proposals.

    Examples:
        >>> import drstrat
        >>> backend = drstrat.Optimization(drstrat.RegressionSearch(rounds=3), drstrat.AdaptiveDRStrat())
        >>> backend.name
        'dr_adaptive'
    """

    name = "regression"

    def __init__(self, *, rounds: int = 3, scatter_share: float = 0.3) -> None:
        self.rounds = checks.whole("optimizer.rounds", rounds, least=0, most=MOST_ROUNDS)
        self.scatter_share = checks.number("optimizer.scatter_share", scatter_share, least=0.05, most=0.6)


def share_out(search: RegressionSearch, budget: int, most_rounds: int) -> Shares:
    """What the scattered runs cannot use goes to the estimates."""
    rounds = min(search.rounds, most_rounds)
    if not rounds:
        return Shares(first=0, around=0, estimates=[], final=budget)
    growth = GROWTH ** np.arange(rounds) / np.sum(GROWTH ** np.arange(rounds))
    smallest = min((1 - FINAL_SHARE - search.scatter_share) * growth[0], search.scatter_share / 2)
    if budget < (least := int(np.ceil(LEAST_ESTIMATE / smallest))):
        raise DrstratError(
            f"A search of {rounds} rounds needs a budget of {least:,} runs of the finest level, and has {budget:,}. "
            "Raise the budget, or lower optimizer.rounds."
        )
    first = min(int(search.scatter_share * budget / 2), MOST_SCATTERED)
    around = first // rounds
    left = budget - first - around * rounds
    estimates = (left * (1 - FINAL_SHARE / (1 - search.scatter_share)) * growth).astype(int).tolist()
    return Shares(first=first, around=around, estimates=estimates, final=left - sum(estimates))


def search_steps(
    estimator: DesignEstimator,
    laws: InputLaws,
    shares: Shares,
    journal: Journal,
    progress: Progress,
    rng: np.random.Generator,
) -> Steps:
    problem, book = estimator.problem, journal.book
    if not shares.estimates:
        final = yield from estimator.estimate(problem.start, shares.final, book, rng)
        return journal.conclude(final, "no_search", [])
    has_a_tail = any(not each.output.is_mean for each in problem.targets if each.output)
    proposer = Proposer(
        problem=problem,
        laws=laws,
        features=laws.setting.space.features(stretches_ends=has_a_tail),
        search_cost=sum(shares.estimates) * problem.finest_cost,
        final_cost=shares.final * problem.finest_cost,
    )

    def propose(last: Proposal | None, *, is_final: bool) -> Proposal:
        work_out = partial(proposer.propose, book, journal.estimated, last, rng, is_final=is_final)
        return settle("design proposal", work_out, rng)

    def scattered(choose: partial[Runs]) -> Generator[Runs, Array, None]:
        if len(runs := settle("scattered runs", choose, rng)):
            yield from book.make(runs)

    yield from scattered(partial(_over_the_bounds, problem, laws, shares.first, rng, is_wide=has_a_tail))
    if np.isnan(book.outputs).all():
        raise PluginError(
            f"All {book.failed} runs of the first batch failed. Mend that, or narrow problem.bounds."
        )
    proposal = None
    for number, size in enumerate(shares.estimates):
        progress(f"Choosing design {number + 1} of {len(shares.estimates) + 1}")
        proposal = propose(proposal, is_final=False)
        found = yield from estimator.estimate(proposal.design, size, book, rng, proposal.head_start)
        journal.add(Trial(design=proposal.design, source="regression", incumbent=proposal.design), found)
        yield from scattered(
            partial(_around, problem, proposal, FIRST_RADIUS * SHRINK**number, shares.around, rng)
        )
    progress("Choosing the final design")
    proposal = propose(proposal, is_final=True)
    final = yield from estimator.estimate(proposal.design, shares.final, book, rng, proposal.head_start)
    return journal.conclude(final, "max_evaluations", [] if proposal.is_feasible else [NONE_FEASIBLE])


def _over_the_bounds(
    problem: DesignProblem, laws: InputLaws, count: int, rng: np.random.Generator, *, is_wide: bool
) -> Runs:
    inputs = rng.permutation(laws.explore(count, rng, is_wide=is_wide))
    designs = np.vstack([problem.start, scatter(problem, len(inputs) - 1, rng)])
    runs = _runs_at(problem, designs, inputs, rng)
    if not len(runs):
        raise PluginError(
            f"The exact goals have no value at any of {count} designs. {exact_statistics(problem, problem.start)} "
            "Mend that, or narrow problem.bounds."
        )
    return runs


def _around(
    problem: DesignProblem, proposal: Proposal, radius: float, count: int, rng: np.random.Generator
) -> Runs:
    """Runs at one design tell nothing of a slope. These do, at the inputs that decide the goals."""
    low, high = problem.bounds.T
    radii = np.maximum(radius * (high - low), INTEGER_RADIUS * problem.is_integer)
    designs = proposal.design + radii * rng.standard_normal((count, len(radii)))
    mirrored = np.where(designs < low, 2 * low - designs, np.minimum(designs, 2 * high - designs))
    inputs = rng.choice(proposal.inputs, count, replace=count > len(proposal.inputs))
    return _runs_at(problem, problem.nearest(mirrored), inputs, rng)


def _runs_at(problem: DesignProblem, designs: Array, inputs: Array, rng: np.random.Generator) -> Runs:
    """None is spent on a design where an exact goal has no value."""
    is_valid = [not isinstance(exact_statistics(problem, each), str) for each in designs]
    return Runs(np.hstack([designs, inputs])[is_valid], draw_seeds(rng, sum(is_valid)))
