"""Choosing one batch: forecast, score within the cells, share among them by the min-max, and defend."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drstrat.dr_strat.adaptive.densities import Density, OptimalDensity, checked_scores
from drstrat.dr_strat.adaptive.drawing import Design
from drstrat.dr_strat.adaptive.joint_learner import JointLearner, JointPosterior, pooled_deviation
from drstrat.dr_strat.adaptive.learner import Learner, Seen
from drstrat.dr_strat.adaptive.records import DrawnBatch
from drstrat.dr_strat.adaptive.shares import MinMax
from drstrat.errors import describe_failure
from drstrat.problems.candidates import Candidates
from drstrat.sampling.forecaster import Posterior
from drstrat.sampling.slices import cut_slices
from inner_solvers.arrays import Array, BoolArray, IntArray

FIRST_EVEN_SHARE = 0.4  # of a batch that only trains: it is spread over all cells alike
FIRST_WIDTH = 1.5  # and its normal scores are about this wide, so that it sees the tails
MOST_TILT = 30.0
UNSEEN_RUNS = 2.0  # σ² gains its own mean times this over the runs so far, for what the forecast has missed
CAUTIOUS_SHARE = 0.5  # as a multiple of the defensive share: it trusts the forecast for whole cells only
LEAST_AGREEING = 2  # inputs that gave the same output twice, before a repeated run is taken to teach nothing
REPEAT_DEVIATION = 0.02  # of its usual σ, for such a run
POOL_PER_RUN = 4  # a random pool with fewer inputs than this for each run may repeat them


@dataclass(frozen=True, kw_only=True, eq=False)
class Designer:
    learner: Learner
    density: Density
    min_max: MinMax
    plain_shares: Array  # of the cells, for a g that varies alike in all; above 0 everywhere
    defensive: float
    deterministic: bool

    def exploring(self, size: int, rng: np.random.Generator) -> Design:
        """Nothing is known yet. Such a batch would add next to nothing to the estimate, so it only explores."""
        candidates = self.learner.inputs.candidates(rng)
        scores = self.learner.inputs.scores(candidates.inputs)
        widening = np.square(scores).sum(axis=1) * (1 - FIRST_WIDTH**-2) / 2
        tilt = np.exp(np.minimum(widening - np.median(widening), np.log(MOST_TILT)))
        shares = (1 - FIRST_EVEN_SHARE) * self.plain_shares + FIRST_EVEN_SHARE / len(self.plain_shares)
        density = _within_cells(candidates, tilt, shares)
        order = np.lexsort((rng.random(len(candidates)), candidates.cells))
        nothing = Posterior(mean=np.zeros(len(candidates)), deviation=np.zeros(len(candidates)))
        return self._sliced(candidates, density, order, nothing, size)

    def learnt(
        self, batches: Sequence[DrawnBatch], outputs: Array, size: int, rng: np.random.Generator
    ) -> Design:
        """`outputs` are those of `batches`."""
        candidates = self.learner.inputs.candidates(rng)
        done = np.flatnonzero(finished(outputs))
        rows, seen = runs_seen(batches, outputs, done, candidates)
        notes: list[str] = []
        posterior, state = self._forecast(
            seen, candidates, batches[-1].state if batches else None, notes, rng
        )
        posterior = self._doubted(posterior, candidates, len(done))
        parts = posterior.parts if isinstance(posterior, JointPosterior) else [posterior]
        cautious = [np.sqrt(candidates.cell_sums(part.deviation**2)) for part in parts]
        known = np.empty(0, dtype=np.int64)
        is_open = np.ones(len(candidates))
        if candidates.blocks is None and self.deterministic:
            known = done[np.unique(rows, return_index=True)[1]]
            is_open[rows] = 0
        elif (
            candidates.blocks is None and type(self.learner) is Learner and _repeats_agree(rows, seen.outputs)
        ):
            posterior = _as_seen(posterior, rows, self.learner.output(seen.outputs))
            parts = [posterior]
        density = is_open
        if is_open.any():
            each = [
                self._density(candidates, part, is_open, own, notes, rng)
                for part, own in zip(parts, cautious, strict=True)
            ]
            density = (
                each[0] if len(each) == 1 else pooled_deviation(np.array(each), np.ones(len(candidates)))
            )
        posterior = replace(posterior, mean=posterior.mean * is_open, deviation=posterior.deviation * is_open)
        design = self._sliced(candidates, density, np.argsort(posterior.mean, kind="stable"), posterior, size)
        return replace(design, known=known, state=state, notes=tuple(notes))

    def _doubted(self, posterior: Posterior, candidates: Candidates, runs: int) -> Posterior:
        """But for a damage, which spans so many orders of magnitude that an even doubt would swamp the mild cells."""

        def doubted(learner: Learner, own: Posterior) -> Posterior:
            return own if learner.output.wohler else self._with_doubt(own, candidates, runs)

        if isinstance(self.learner, JointLearner) and isinstance(posterior, JointPosterior):
            return replace(posterior, parts=list(map(doubted, self.learner.parts, posterior.parts)))
        return doubted(self.learner, posterior)

    def _forecast(
        self, seen: Seen, candidates: Candidates, state: Any, notes: list[str], rng: np.random.Generator
    ) -> tuple[Posterior, Any]:
        try:
            return self.learner.forecast(seen, candidates, state, rng)
        except Exception as error:  # any forecast is unbiased, so the runs made need not be lost
            name = f"The forecaster {type(self.learner.forecaster).__name__}"
            notes.append(_failure(name, error, "a flat forecast"))
            return self.learner.without_a_fit(seen.outputs, candidates), None

    def _with_doubt(self, posterior: Posterior, candidates: Candidates, runs: int) -> Posterior:
        usual = self.plain_shares @ candidates.cell_sums(posterior.deviation**2)
        if runs == 0:
            return posterior
        return replace(posterior, deviation=np.sqrt(posterior.deviation**2 + usual * UNSEEN_RUNS / runs))

    def _density(
        self,
        candidates: Candidates,
        posterior: Posterior,
        is_open: Array,
        cautious: Array,
        notes: list[str],
        rng: np.random.Generator,
    ) -> Array:
        """r = δ · plain + a cautious share + the rest by the min-max and the scores. Its sum is 1."""
        scores = is_open * (self._scores(posterior, notes) if _varies_in_a_cell(candidates, posterior) else 1)
        deviations = posterior.deviation / (posterior.deviation.max() or 1.0) * is_open
        ones = np.ones(len(self.plain_shares))
        even = _within_cells(candidates, is_open, ones)
        aimed = _within_cells(candidates, scores, ones)
        aimed = np.where(np.bincount(candidates.cells, aimed)[candidates.cells] > 0, aimed, even)
        # s² = Σ u² σ² / (the density within the cell), which is (E σ)² for the optimal scores.
        within = (1 - self.defensive) * aimed + self.defensive * even
        ratios = np.divide(
            candidates.shares * deviations**2, within, out=np.zeros(len(within)), where=within > 0
        )
        shares, _, search_notes = self.min_max.shares(candidates.cell_sums(ratios), rng)
        notes += search_notes
        cautious = self.plain_shares * cautious if cautious.any() else self.plain_shares
        cautious_share = min(CAUTIOUS_SHARE * self.defensive, 1 - self.defensive)
        guarded = self.defensive * self.plain_shares + cautious_share * cautious / cautious.sum()
        bold = (1 - self.defensive - cautious_share) * shares
        density = guarded[candidates.cells] * even + bold[candidates.cells] * aimed
        return density / density.sum()

    def _scores(self, posterior: Posterior, notes: list[str]) -> Array:
        name = f"The density {type(self.density).__name__}"
        frozen = replace(posterior, mean=posterior.mean.copy(), deviation=posterior.deviation.copy())
        try:
            scores, was_mended = checked_scores(self.density, frozen)
        except Exception as error:
            notes.append(_failure(name, error, "the optimal density"))
            return checked_scores(OptimalDensity(), posterior)[0]
        if was_mended:
            notes.append(
                f"{name} gave NaN, infinity or a number below 0. Those inputs got only defensive runs."
            )
        return scores

    def _sliced(
        self, candidates: Candidates, density: Array, order: IntArray, posterior: Posterior, size: int
    ) -> Design:
        is_ample_pool = (
            candidates.blocks is not None
            and len(candidates) >= POOL_PER_RUN * size
            and candidates.cells.max() == 0
        )
        return Design(
            candidates=candidates,
            posterior=posterior,
            slices=cut_slices(
                self.learner.spread(density, candidates, posterior),
                order,
                size,
                distinct=self.deterministic or is_ample_pool,
            ),
            deterministic=self.deterministic,
        )


def for_each_quantity(design: Design, count: int) -> list[Design]:
    """The same design under each quantity's own forecast."""
    if not isinstance(design.posterior, JointPosterior):
        return [design] * max(count, 1)
    is_open = design.slices.expected > 0
    return [
        replace(design, posterior=Posterior(mean=part.mean * is_open, deviation=part.deviation * is_open))
        for part in design.posterior.parts
    ]


def finished(outputs: Array) -> BoolArray:
    """Which runs have an output, or with several quantities, all of theirs."""
    return np.isfinite(outputs if outputs.ndim == 1 else outputs[:, 0])


def runs_seen(
    batches: Sequence[DrawnBatch], outputs: Array, done: IntArray, candidates: Candidates
) -> tuple[IntArray, Seen]:
    """The candidates' rows that were run, which mean nothing in a fresh pool, and those runs."""
    if not batches:
        return done, Seen(inputs=candidates.inputs[:0], cells=done, outputs=outputs)
    rows = np.concatenate([batch.rows for batch in batches])[done]
    cells = np.concatenate([batch.cells for batch in batches])[done]
    inputs = np.vstack([batch.runs.inputs for batch in batches])[done]
    return rows, Seen(inputs=inputs, cells=cells, outputs=outputs[done])


def _within_cells(candidates: Candidates, scores: Array, shares: Array) -> Array:
    """A density that gives each cell its share, and within it follows the law times `scores`."""
    totals = candidates.cell_sums(scores)
    factors = np.divide(shares, totals, out=np.zeros(len(totals)), where=totals > 0)
    return factors[candidates.cells] * candidates.shares * scores


def _varies_in_a_cell(candidates: Candidates, posterior: Posterior) -> bool:
    """If not, as before any fit, a density has nothing to go by."""
    pairs = np.column_stack([posterior.mean, posterior.deviation])
    one_of_each = np.empty((candidates.cells.max() + 1, 2))
    one_of_each[candidates.cells] = pairs
    return bool(np.any(pairs != one_of_each[candidates.cells]))


def _repeats_agree(rows: IntArray, outputs: Array) -> bool:
    """Whether inputs that were run twice always gave the same output, which no other input gave."""
    inputs = len(np.unique(rows))
    is_a_function = len(np.unique(np.column_stack([rows, outputs]), axis=0)) == inputs
    return len(rows) - inputs >= LEAST_AGREEING and is_a_function and len(np.unique(outputs)) > inputs / 2


def _as_seen(posterior: Posterior, rows: IntArray, g: Array) -> Posterior:
    """These inputs keep their defensive runs, so the estimate stays unbiased if they were noisy after all."""
    mean, deviation = posterior.mean.copy(), posterior.deviation.copy()
    mean[rows] = g
    deviation[rows] = REPEAT_DEVIATION * posterior.deviation[rows]
    return replace(posterior, mean=mean, deviation=deviation)


def _failure(who: str, error: Exception, instead: str) -> str:
    return (
        f"{who} failed before a batch ({describe_failure(error)}), which went by {instead}. "
        "The estimate is still unbiased, but may be less precise."
    )
