"""OptiTreeStrat (Park, Byon, Ko and Shashaani, 2024): a tree of strata, regrown before each batch."""

from collections.abc import Sequence

import numpy as np

from drstrat import checks
from drstrat.backend import Steps
from drstrat.errors import DrstratError
from drstrat.problems.base import Output
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.laws.base import WIDEST_SCORE, InputLaw
from drstrat.problems.laws.designs import latin_hypercube, orthogonal_hypercube
from drstrat.problems.laws.kinds import Independent
from drstrat.sampling.batches import (
    PILOT,
    ContinuousBackend,
    allocated,
    batch_sizes,
    outcome,
    pilot_rule,
    simulate,
    stratified_batch,
)
from drstrat.sampling.failures import filled, learnable
from drstrat.tree_strata.strata.from_runs import Sample, deviations, grown, pruned
from drstrat.tree_strata.strata.masses import Mass, PoolMass, ProductMass
from drstrat.tree_strata.strata.tree import Tree
from inner_solvers.arrays import Array, IntArray

DESIGNS = {"orthogonal": orthogonal_hypercube, "latin": latin_hypercube}
PILOT_SPREADS = ("wide", "even", "law")
WIDE = 2.0  # the standard deviation of a wide pilot, in normal scores
LEAST_PILOT = 10
LEAST_BATCH = 5  # runs of a batch for each leaf
MASS_POOL = 2**13
ALPHAS = 11


class OptiTreeStrat(ContinuousBackend):
    """docs/tree.md explains each setting. The defaults add safeguards to the published method."""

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
    ) -> None:
        self.pilot = None if pilot is None else checks.whole("backend.pilot", pilot, least=LEAST_PILOT)
        self.pilot_share = checks.number("backend.pilot_share", pilot_share, least=0, most=1)
        self.pilot_design = checks.choice("backend.pilot_design", pilot_design, DESIGNS)
        self.pilot_spread = checks.choice("backend.pilot_spread", pilot_spread, PILOT_SPREADS)
        self.batches = checks.whole("backend.batches", batches, least=1, most=1000)
        self.weight_power = checks.number("backend.weight_power", weight_power, least=0, most=4)
        self.softness = checks.number("backend.softness", softness, least=0)
        self.bins = checks.whole("backend.bins", bins, least=4, most=1000)
        self.bandwidth = checks.positive("backend.bandwidth", bandwidth)
        self.max_leaves = checks.whole("backend.max_leaves", max_leaves, least=1, most=1000)
        self.min_to_learn = checks.whole("backend.min_to_learn", min_to_learn, least=2)
        self.reduction_rate = checks.number("backend.reduction_rate", reduction_rate, least=0, most=1)
        self.validation = checks.number("backend.validation", validation, least=0, most=0.9)
        self.max_alpha = checks.number("backend.max_alpha", max_alpha, least=0)
        self.defensive = checks.number("backend.defensive", defensive, least=0, most=1)
        self.min_per_leaf = checks.whole("backend.min_per_leaf", min_per_leaf)
        self.latin = checks.flag("backend.latin", latin)

    def pilot_size(self, problem: ContinuousProblem, budget: int) -> int:
        """The paper's rule, for the rarer outcome, within `pilot_share` of the budget."""
        rare = min(problem.rough_probability, 1 - problem.rough_probability)
        rule = pilot_rule(problem.law.dimensions, rare)
        cap = self.pilot_share * budget if self.pilot_share < 1 else np.inf
        return self.pilot or max(round(min(rule, cap)), LEAST_PILOT)

    def check(self, problem: ContinuousProblem, budget: int) -> Sequence[str]:
        pilot, batch = self.pilot_size(problem, budget), max(self.min_per_leaf, LEAST_BATCH)
        if budget < pilot + self.batches * batch:
            raise DrstratError(
                f"A budget of {budget:,} cannot pay for a pilot of {pilot:,} runs and {self.batches} batches "
                f"of at least {batch}. Raise the budget, or lower backend.pilot or backend.batches."
            )
        notes = []
        if self.min_per_leaf == 0:
            notes.append(
                "This estimate is biased: with backend.min_per_leaf=0, a leaf that gets no run counts as 0."
            )
        if self.min_per_leaf < 2 or self.defensive == 0:
            notes.append(
                "The interval may be too short, since a large leaf can get very few runs. "
                "Keep backend.defensive above 0 and backend.min_per_leaf at 2 or more to guard against that."
            )
        return notes

    def steps(self, problem: ContinuousProblem, budget: int, rng: np.random.Generator) -> Steps:
        law, pilot = problem.law, self.pilot_size(problem, budget)
        grid = _Grid(law, self.bins, self.bandwidth, rng)
        inputs = self._pilot_inputs(law, pilot, rng)
        outputs = yield from simulate(inputs, rng, PILOT)
        bins, notes, batches = grid.bins_of(inputs), _pilot_notes(problem.output, outputs), []
        for number, size in enumerate(batch_sizes(budget - pilot, self.batches), 1):
            rows, known = learnable(outputs)
            sample = Sample(bins[rows], _terms(problem.output, known, self.softness))
            binned = self._tree(sample, grid, size, rng)
            tree, sums = binned.mapped(grid.value_of), sample.leaf_sums(binned)
            cells = law.cells(*tree.boxes(), rng)
            counts = allocated(
                cells.probabilities, deviations(sums), size, defensive=self.defensive, least=self.min_per_leaf
            )
            inputs, leaves = (
                cells.draw(counts, rng, latin=self.latin),
                np.repeat(np.arange(len(tree)), counts),
            )
            fresh = yield from simulate(inputs, rng, number, leaves)
            g = problem.output(fresh)
            batches.append(stratified_batch(cells, counts, g, _risk(problem.output, sums)))
            bins, outputs = np.r_[bins, grid.bins_of(inputs)], np.r_[outputs, fresh]
        means = np.bincount(leaves, filled(g, leaves), len(tree)) / np.maximum(counts, 1)
        return outcome(
            problem,
            batches,
            pilot=pilot,
            weights=np.arange(1.0, self.batches + 1) ** self.weight_power,
            notes=notes,
            details={"tree": tree.record(law.names, cells.probabilities, counts, means)},
        )

    def _pilot_inputs(self, law: InputLaw, count: int, rng: np.random.Generator) -> Array:
        from scipy.special import ndtri

        unit = DESIGNS[self.pilot_design](rng, count, law.dimensions)
        if self.pilot_spread == "wide":
            return law.at_scores(WIDE * ndtri(unit))
        return law.evenly(unit) if self.pilot_spread == "even" else law.from_unit(unit)

    def _tree(self, sample: Sample, grid: "_Grid", runs: int, rng: np.random.Generator) -> Tree:
        count = len(sample.bins)
        held_out, training = np.split(rng.permutation(count), [int(self.validation * count)])
        full = grown(
            sample.rows(training),
            grid.mass,
            grid.kernel,
            leaves=min(self.max_leaves, runs // max(self.min_per_leaf, LEAST_BATCH)),
            least_runs=self.min_to_learn,
            least_rate=self.reduction_rate,
        )
        if not len(held_out):
            return full.tree
        return pruned(full, sample.rows(held_out), np.linspace(0, self.max_alpha, ALPHAS).tolist(), runs, rng)


class _Grid:
    """The cuts that a tree may make: evenly spaced normal scores of each input."""

    def __init__(self, law: InputLaw, bins: int, bandwidth: float, rng: np.random.Generator) -> None:
        scores = np.linspace(-WIDEST_SCORE, WIDEST_SCORE, bins + 1)
        self._edges = np.array([law.value_at(j, scores[1:-1]) for j in range(law.dimensions)])
        # The floor gives a bin far from every run the leaf's own mean.
        self.kernel = np.exp(-0.5 * ((scores[1:, None] - scores[1:]) / bandwidth) ** 2) + 1e-100
        self.mass: Mass
        if isinstance(law, Independent):
            below = [marginal.cdf(edges) for marginal, edges in zip(law.marginals, self._edges, strict=True)]
            self.mass = ProductMass(np.diff(below, prepend=0.0, append=1.0))
        else:
            pool = law.pool(rng, MASS_POOL)
            pool = pool[:: max(len(pool) // MASS_POOL, 1)]
            self.mass = PoolMass(np.ascontiguousarray(self.bins_of(pool).T), bins, 1 / len(pool))

    def bins_of(self, inputs: Array) -> IntArray:
        return np.column_stack([np.searchsorted(*pair) for pair in zip(self._edges, inputs.T, strict=True)])

    def value_of(self, column: int, cut: float) -> float:
        return float(self._edges[column, int(cut)])


def _terms(output: Output, outputs: Array, softness: float) -> Array:
    """(1, g, g²) of each run, as the tree learns from them. The estimate always uses the true g.

    A mean is standardised. A near miss counts as part of an event, so a leaf with no event still shows its risk.
    """
    from scipy.special import expit

    ones = np.ones(len(outputs))
    if not output.is_event:
        g = (outputs - outputs.mean()) / outputs.std() if np.ptp(outputs) else 0 * ones
        return np.array([ones, g, g**2])
    margins = np.maximum(
        outputs - (np.inf if output.above is None else output.above),
        (-np.inf if output.below is None else output.below) - outputs,
    )
    nearest, tenth = np.quantile(np.abs(margins), [0.0, 0.1])
    width = softness * (tenth - nearest)  # 0 for an output of few values, which has no near misses
    g = expit(margins / width) if width > 0 else output(outputs)
    return np.array([ones, g, g])


def _risk(output: Output, sums: Array) -> Array | None:
    """Each leaf's chance of the rarer outcome."""
    return deviations(sums) ** 2 if output.is_event else None


def _pilot_notes(output: Output, outputs: Array) -> list[str]:
    if not output.is_event or (output(outputs) == 1).any():
        return []
    return [
        "No pilot run saw the event, so the first strata may be poor. "
        "A larger backend.pilot or another backend.pilot_spread may find it."
    ]
