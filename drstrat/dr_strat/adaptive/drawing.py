"""Drawing a batch from its design, and keeping what its estimates will need."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from drstrat.dr_strat.adaptive.focusing import Focuses
from drstrat.dr_strat.adaptive.learning import Beliefs, Expectation
from drstrat.estimation.sample import Control, DrawnBatch, Forecast
from drstrat.estimation.weights import TABLE_PACE, learning_pace
from drstrat.problems.spaces.kinds import Explored
from drstrat.problems.spaces.pool import Pool
from drstrat.problems.spaces.slices import Slices
from drstrat.regression.base import Posterior
from drstrat.runs import Runs, draw_seeds
from inner_solvers.arrays import Array, IntArray


@dataclass(frozen=True, kw_only=True, eq=False)
class Design:
    """All that is fixed before a batch is drawn."""

    beliefs: Beliefs
    pool: Pool
    expectations: Sequence[Expectation]
    slices: Slices
    known: IntArray  # the earlier runs that count exactly
    failures: Array | None  # the chance that a run fails at each input, once any has
    experience: float
    next_focuses: Focuses

    def draw(self, rng: np.random.Generator) -> DrawnBatch:
        pool, expected = self.pool, self.slices.expected
        rows = self.slices.draw(rng)
        most_mass = np.max(list(self.beliefs.learner.task.models.values()), axis=0)
        is_focused = any(focus is not None for focus in self.next_focuses)
        return DrawnBatch(
            runs=Runs(pool.inputs[rows], draw_seeds(rng, len(rows))),
            experience=self.experience,
            forecasts=[self._forecast(place, rows) for place in range(len(self.expectations))],
            rows=rows,
            cells=pool.cells[rows],
            shares=pool.shares[rows],
            expected=expected[rows],
            unsure=self._unsure[rows],
            leverages=pool.cell_sums(self._leverages),
            cell_runs=np.bincount(pool.cells, expected).astype(np.float64),
            known=self.known,
            failures=None if self.failures is None else self._failing(np.ones(len(pool)), rows),
            least_rate=1 / float(np.max(most_mass[pool.cells] * self._leverages)) if is_focused else 0.0,
            notes=tuple(dict.fromkeys(self.beliefs.notes)),
        )

    def control_variate(self, posterior: Posterior) -> Array:
        """π at each input. One that cannot be drawn is known, and counts by its own output."""
        return posterior.mean * (self.slices.expected > 0)

    @cached_property
    def _unsure(self) -> Array:
        """A noiseless input that is sure to be run adds no error. In a random pool it stands for others, and does."""
        is_finite = self.beliefs.learner.task.deterministic and self.pool.is_whole_law
        return np.maximum(1 - self.slices.expected, 0) if is_finite else np.ones(len(self.pool))

    @cached_property
    def _leverages(self) -> Array:
        """f u / e."""
        expected = self.slices.expected
        return self._unsure * np.divide(
            self.pool.shares, expected, out=np.zeros(len(expected)), where=expected > 0
        )

    def _forecast(self, place: int, rows: IntArray) -> Forecast:
        aim, of_y = self.expectations[place]
        controls = [
            self._control(each, threshold, rows) for threshold, each in [(None, aim.posterior), *aim.further]
        ]
        return Forecast(
            controls=controls,
            of_y=None if of_y is None else np.array([each[rows] for each in of_y]),
            pace=self._pace(place, controls[0]),
            unit=self.beliefs.units[place],
            focus=self.next_focuses[place],
            state=self.beliefs.state(place),
        )

    def _control(self, posterior: Posterior, threshold: float | None, rows: IntArray) -> Control:
        lost = None if self.failures is None else self._failing(posterior.mean, rows)
        return replace(self._sums(posterior, rows), threshold=threshold, lost=lost)

    def _failing(self, values: Array, rows: IntArray) -> Control:
        """The forecast of `values` times whether the run fails."""
        assert self.failures is not None
        deviations = np.abs(values) * np.sqrt(self.failures * (1 - self.failures))
        return self._sums(Posterior(mean=values * self.failures, deviation=deviations), rows)

    def _sums(self, posterior: Posterior, rows: IntArray) -> Control:
        return Control(
            means=posterior.mean[rows],
            offsets=self.pool.block_means(self.control_variate(posterior)),
            variances=self.pool.cell_sums(self._leverages * posterior.deviation**2),
        )

    def _pace(self, place: int, control: Control) -> float:
        """From the variance that each batch, this one too, was forecast to have under the mean of the input models."""
        if self.pool.is_whole_law and self.beliefs.learner.task.has_cells:
            return TABLE_PACE
        pmf = np.mean(list(self.beliefs.learner.task.models.values()), axis=0)

        def for_one_run(control: Control) -> float:
            of_runs = 0.0 if control.variances is None else pmf**2 @ control.variances
            return float(
                len(control.means) * (of_runs + np.var(control.offsets @ pmf) / len(control.offsets))
            )

        batches = self.beliefs.sample.batches
        controls = [*(each.forecasts[place].controls[0] for each in batches), control]
        return learning_pace(
            [*(each.experience for each in batches), self.experience], list(map(for_one_run, controls))
        )


def training_batch(
    explored: Explored, cell_shares: Array, quantities: int, rng: np.random.Generator
) -> DrawnBatch:
    """A batch with no forecast would add next to nothing to the estimate, so it gets no weight."""
    inputs, cells, rows, shares = explored
    count, ones = len(rows), np.ones(len(rows))
    return DrawnBatch(
        runs=Runs(inputs, draw_seeds(rng, count)),
        experience=0.0,
        forecasts=[Forecast.none(count, len(cell_shares))] * quantities,
        rows=rows,
        cells=cells,
        shares=shares,
        expected=ones,
        unsure=ones,
        leverages=np.ones(len(cell_shares)),
        cell_runs=count * cell_shares,
    )
