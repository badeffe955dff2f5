"""OptiTreeStrat (Park, Byon, Ko and Shashaani, 2024): a tree of strata, regrown before each batch."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from drstrat.backend import Steps
from drstrat.dr_strat.adaptive.setting import Served
from drstrat.dr_strat.ambiguity.base import Ambiguity
from drstrat.dr_strat.parted.method import PartedMethod, changed_settings, idle_note, takes_a_pilot
from drstrat.errors import DrstratError
from drstrat.estimation.failures import learnable_runs
from drstrat.helpers import checks
from drstrat.memory import settle
from drstrat.problems.base import Problem
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.laws.designs import latin_hypercube, orthogonal_hypercube
from drstrat.problems.laws.guard import cut_cells
from drstrat.problems.output import Output
from drstrat.problems.scale import Scale
from drstrat.result import Outcome
from drstrat.runs import Runs
from drstrat.sampling.allocation import (
    LEAST_PER_STRATUM,
    MOST_BATCHES,
    MOST_PILOT,
    allocate_runs,
    batch_sizes,
    pilot_rule,
)
from drstrat.sampling.batches import outcome, stratified_batch
from drstrat.sampling.continuous import RunLog
from drstrat.sampling.drawn import PILOT, StratifiedRuns, make_runs
from drstrat.sampling.trees.tree import Tree
from drstrat.tree_strata.findings import record_tree
from drstrat.tree_strata.robust import LEAST_DEFENSIVE, RobustStrata
from drstrat.tree_strata.strata.from_runs import Sample, deviations, grow_from_runs, prune
from drstrat.tree_strata.strata.grid import Grid
from drstrat.tree_strata.strata.masses import Mass
from drstrat.tree_strata.strata.on_a_pool import TreeOfRuns
from drstrat.tree_strata.strata.terms import run_terms
from inner_solvers.arrays import Array

DESIGNS = {"orthogonal": orthogonal_hypercube, "latin": latin_hypercube}
PILOT_SPREADS = ("wide", "even", "law")
WIDE = 2.0  # the standard deviation of a wide pilot, in normal scores
LEAST_PILOT = 10
USUAL_CHANCE = 0.01  # sizes the pilot on binned inputs, which have no `rough_probability`
LEAST_BATCH = 5  # runs of a batch for each leaf
ALPHAS = 11  # the penalties that pruning tries, evenly from 0 to max_alpha
MOST_SOFTNESS = 1000  # by then every run counts as half an event
MOST_ALPHA = 1000  # far above any Σ p σ, so that it prunes every split
# In normal scores: far below the narrowest bin, and far above the whole range.
LEAST_BANDWIDTH = 1e-9
MOST_BANDWIDTH = 1000


class OptiTreeStrat(RobustStrata):
    """A tree of strata, regrown on all runs so far before each batch (Park, Byon, Ko and Shashaani, 2024).

    The batches are averaged with weights fixed beforehand and the pilot is left out, so the estimate is
    unbiased however poor the tree is. The defaults add safeguards to the published method; see
    docs/methods/tree-strata.md.

    Args:
        pilot: runs that only teach the first tree. None takes the paper's rule; see `pilot_size`.
        pilot_share: the most of the budget that the rule may take. 1 sets no limit.
        pilot_design: `orthogonal` (OA-LHS) or `latin`.
        pilot_spread: `wide` doubles the inputs' normal scores, `even` is uniform over each range, and `law`
            follows the input law.
        batches: how many, of equal size.
        weight_power: batch b has the weight b to this power, since later trees are better.
        softness: how much the tree learns from near misses of an event. 0 learns from events alone.
        bins: of each input, over the normal scores ±5. Cuts lie between bins.
        bandwidth: of the Gaussian kernel that places a cut, in normal scores.
        max_leaves: the most strata. A batch also has at most one for each 5 runs, or each `min_per_leaf`.
        min_to_learn: the earlier runs needed on each side of a split.
        reduction_rate: growth stops when the best split lowers Σ p σ by less than this share.
        validation: the share of runs held out for pruning. 0 does not prune.
        max_alpha: the largest penalty on a leaf that pruning tries. For a mean it is in standard deviations.
        defensive: the share of runs allocated by the leaves' probabilities alone.
        min_per_leaf: the fewest runs of a leaf in each batch. 0 biases the estimate.
        latin: draw a Latin hypercube in each leaf, if the inputs are independent.
        ambiguity: the sets that may hold the true input law. None takes those that `AdaptiveDRStrat` would.
        balance: what the min-max equalizes among several models; see `AdaptiveDRStrat`.

    Examples:
        >>> import drstrat
        >>> problem = drstrat.problems.tree_example1()  # whose probability is 0.00997
        >>> (estimate,) = drstrat.run(problem, drstrat.OptiTreeStrat(), budget=600).estimates
        >>> estimate.interval[0] < 0.00997 < estimate.interval[1]
        True
    """

    name = "tree"

    def __init__(
        self,
        *,
        pilot: int | None = None,
        pilot_share: float = 0.15,
        pilot_design: str = "orthogonal",
        pilot_spread: str = "wide",
        batches: int = 5,
        weight_power: float = 0.5,
        softness: float = 0.35,
        bins: int = 80,
        bandwidth: float = 0.4,
        max_leaves: int = 24,
        min_to_learn: int = 5,
        reduction_rate: float = 0.005,
        validation: float = 0.0,
        max_alpha: float = 0.01,
        defensive: float = 0.2,
        min_per_leaf: int = 2,
        latin: bool = True,
        ambiguity: Ambiguity | None = None,
        balance: str | None = None,
    ) -> None:
        self.pilot = (
            None
            if pilot is None
            else checks.whole("backend.pilot", pilot, least=LEAST_PILOT, most=MOST_PILOT)
        )
        self.pilot_share = checks.number("backend.pilot_share", pilot_share, least=0, most=1)
        self.pilot_design = checks.choice("backend.pilot_design", pilot_design, DESIGNS)
        self.pilot_spread = checks.choice("backend.pilot_spread", pilot_spread, PILOT_SPREADS)
        self.batches = checks.whole("backend.batches", batches, least=1, most=MOST_BATCHES)
        self.weight_power = checks.number("backend.weight_power", weight_power, least=0, most=4)
        self.softness = checks.number("backend.softness", softness, least=0, most=MOST_SOFTNESS)
        self.bins = checks.whole("backend.bins", bins, least=4, most=1000)
        self.bandwidth = checks.number(
            "backend.bandwidth", bandwidth, least=LEAST_BANDWIDTH, most=MOST_BANDWIDTH
        )
        self.max_leaves = checks.whole("backend.max_leaves", max_leaves, least=1, most=1000)
        self.min_to_learn = checks.whole("backend.min_to_learn", min_to_learn, least=2, most=MOST_PILOT)
        self.reduction_rate = checks.number("backend.reduction_rate", reduction_rate, least=0, most=1)
        self.validation = checks.number("backend.validation", validation, least=0, most=0.9)
        self.max_alpha = checks.number("backend.max_alpha", max_alpha, least=0, most=MOST_ALPHA)
        self.defensive = checks.number("backend.defensive", defensive, least=0, most=1)
        self.min_per_leaf = checks.whole("backend.min_per_leaf", min_per_leaf, most=MOST_PILOT)
        self.latin = checks.flag("backend.latin", latin)
        self._guard_against(ambiguity, balance)

    def pilot_size(self, problem: Problem, budget: int) -> int:
        """The runs of the pilot: `pilot` if it is set, or else the paper's rule within `pilot_share` of the budget.

        Args:
            problem: gives the rule 10 √(d (1 − P) / P) its d inputs, and the rarer outcome's rough chance P.
            budget: all the runs, with the pilot.

        Returns:
            The number of runs, at least 10.
        """
        chance = problem.rough_probability if isinstance(problem, ContinuousProblem) else USUAL_CHANCE
        rule = pilot_rule(len(problem.input_names), min(chance, 1 - chance))
        cap = self.pilot_share * budget if self.pilot_share < 1 else np.inf
        return self.pilot or max(round(min(rule, cap)), LEAST_PILOT)

    def _check_budget(self, budget: int, pilot: int) -> None:
        batch = max(self.min_per_leaf, LEAST_BATCH)
        if budget < pilot + self.batches * batch:
            raise DrstratError(
                f"A budget of {budget:,} cannot pay for a pilot of {pilot:,} runs and {self.batches} batches "
                f"of at least {batch}. Raise the budget, or lower backend.pilot or backend.batches."
            )

    def _method(self, problem: Served, budget: int) -> PartedMethod:
        pilot = self.pilot_size(problem, budget) if takes_a_pilot(problem) else 0
        self._check_budget(budget, pilot)
        notes = self._pilot_notes(problem, changed_settings(self, OptiTreeStrat, ["pilot", "pilot_share"]))
        notes += idle_note(
            self.name,
            "the min-max starts from a pilot that is widened over all input models",
            changed_settings(self, OptiTreeStrat, ["pilot_design", "pilot_spread"]),
        )
        if self.min_per_leaf == 0 or self.defensive < LEAST_DEFENSIVE:
            notes.append(
                f"A set may move mass anywhere, so backend.min_per_leaf is at least 1 here, and backend.defensive "
                f"at least {LEAST_DEFENSIVE}."
            )
        parting = TreeOfRuns(
            grow=self._grow,
            bins=self.bins,
            bandwidth=self.bandwidth,
            softness=self.softness,
            max_leaves=self.max_leaves,
            latin=self.latin,
        )
        return PartedMethod(
            robustness=self._robustness(self.defensive),
            parting=parting,
            regressor=None,
            regressor_name="of the leaves",
            pilot=pilot,
            batches=self.batches,
            least=max(self.min_per_leaf, 1),
            pace=self.weight_power,
            notes=notes,
        )

    def check(self, problem: ContinuousProblem, budget: int) -> Sequence[str]:
        self._check_budget(budget, self.pilot_size(problem, budget))
        notes = []
        if self.min_per_leaf == 0:
            notes.append(
                "This estimate is biased: with backend.min_per_leaf=0, a leaf that gets no run counts as 0."
            )
        if self.min_per_leaf < LEAST_PER_STRATUM or self.defensive == 0:
            notes.append(
                "The interval may be too short, since a large leaf can get very few runs. "
                "Keep backend.defensive above 0 and backend.min_per_leaf at 2 or more to guard against that."
            )
        return notes

    def steps(self, problem: ContinuousProblem, budget: int, rng: np.random.Generator) -> Steps:
        log = RunLog(problem)
        grid = Grid(problem.law, self.bins, self.bandwidth, rng)
        pilot_runs = settle("pilot", partial(self._draw_pilot, problem, budget, rng), rng)
        pilot = yield from log.simulate(pilot_runs)
        done: list[tuple[Tree, StratifiedRuns, Array]] = []
        so_far = partial(self._outcome, problem, pilot, done)
        for number, size in enumerate(batch_sizes(budget - len(pilot), self.batches), 1):
            tree, drawn = settle(
                "batch", partial(self._draw_batch, problem, grid, log, size, number, rng), rng
            )
            outputs = yield from log.simulate(drawn.runs, so_far if done else None)
            done.append((tree, drawn, outputs))
        return so_far()

    def _draw_pilot(self, problem: ContinuousProblem, budget: int, rng: np.random.Generator) -> Runs:
        from scipy.special import ndtri

        law = problem.law
        unit = DESIGNS[self.pilot_design](rng, self.pilot_size(problem, budget), law.dimensions)
        if self.pilot_spread == "wide":
            inputs = law.at_scores(WIDE * ndtri(unit))
        else:
            inputs = law.evenly(unit) if self.pilot_spread == "even" else law.from_unit(unit)
        return make_runs(inputs, rng, PILOT)

    def _draw_batch(
        self,
        problem: ContinuousProblem,
        grid: Grid,
        log: RunLog,
        size: int,
        number: int,
        rng: np.random.Generator,
    ) -> tuple[Tree, StratifiedRuns]:
        rows, known = learnable_runs(log.outputs)
        sample = Sample(grid.bins_of(log.inputs[rows]), run_terms(problem.output, known, self.softness))
        binned = self._grow(sample, grid.mass, grid.kernel, size, rng)
        tree = binned.mapped(grid.value_of)
        sigmas = deviations(sample.leaf_sums(binned))
        cells = cut_cells(problem.law, *tree.boxes(), rng)
        counts = allocate_runs(
            cells.probabilities, sigmas, size, defensive=self.defensive, least=self.min_per_leaf
        )
        return tree, StratifiedRuns.draw(cells, counts, rng, number, latin=self.latin, deviations=sigmas)

    def _outcome(
        self, problem: ContinuousProblem, pilot: Array, done: list[tuple[Tree, StratifiedRuns, Array]]
    ) -> Outcome:
        """From the outputs of the pilot, and each batch with its own."""
        scale = Scale.of(problem.output, pilot, *(outputs for _, _, outputs in done))
        batches = []
        for _, drawn, outputs in done:
            # For an event, σ² is near the chance of the rarer outcome.
            risk = drawn.deviations**2 if problem.output.is_event and drawn.deviations is not None else None
            batches.append(stratified_batch(drawn, drawn.counts, scale.g(outputs), risk))
        tree, drawn, outputs = done[-1]
        return outcome(
            problem,
            batches,
            scale=scale,
            pilot=pilot,
            weights=np.arange(1.0, len(done) + 1) ** self.weight_power,
            notes=_pilot_notes(problem.output, pilot),
            findings=[record_tree(tree, problem.law, drawn, scale.shown(scale.g(outputs)))],
        )

    def _grow(self, sample: Sample, mass: Mass, kernel: Array, runs: int, rng: np.random.Generator) -> Tree:
        count = len(sample.bins)
        held_out, training = np.split(rng.permutation(count), [int(self.validation * count)])
        full = grow_from_runs(
            sample.rows(training),
            mass,
            kernel,
            leaves=min(self.max_leaves, runs // max(self.min_per_leaf, LEAST_BATCH)),
            least_runs=self.min_to_learn,
            least_rate=self.reduction_rate,
        )
        if not len(held_out):
            return full.tree
        alphas = np.linspace(0, self.max_alpha, ALPHAS).tolist()
        return prune(full, sample.rows(held_out), alphas, runs, rng)


def _pilot_notes(output: Output, outputs: Array) -> list[str]:
    if not output.is_event or (output(outputs) == 1).any():
        return []
    return [
        "No pilot run saw the event, so the first strata may be poor. "
        "A larger backend.pilot or another backend.pilot_spread may find it."
    ]
