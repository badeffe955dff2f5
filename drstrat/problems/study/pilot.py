"""The pilot stage: E[g | x] and E[g² | x] for a study, from earlier runs or from runs made for the purpose."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.memory import settle
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.provenance import PilotFit
from drstrat.problems.scale import Scale
from drstrat.problems.study.fitted import Moments
from drstrat.problems.study.grid import Grid
from drstrat.runs import MOST_RUNS, Runs, draw_seeds
from drstrat.simulators.stored import read_runs
from drstrat.tables.frames import is_same_source
from inner_solvers.arrays import Array, IntArray

LEAST_IN_A_TABLE = 3  # they cost nothing, and the fit of so few is cautious
TABLE_KEYS = ("path", "input", "output", "scale", "output_scale", "missing", "read")
LEAST_RUNS = 5  # fewer cannot show both a mean and a scatter
HEADROOM = 2  # the fit reaches beyond the largest output, and a damage is a high power of that
UNEXPLORED_MASS = 0.01  # of an input model: more than this far from the pilot's runs gets a note
FEW_NEARBY = 3  # with fewer runs near it, a cell counts as unexplored
WAYS = (
    "Give a table of earlier runs, as in pilot: {path: runs.csv, input: COLUMN, output: COLUMN}, "
    "or let drstrat spend part of the budget on one, as in pilot: {runs: 100}. backend=dr_adaptive needs none."
)


def with_pilot(problem: DiscreteProblem, settings: Mapping[str, Any] | None) -> DiscreteProblem:
    """`problem`, which has a `grid`, with its moments fitted to a table or waiting for `pilot_runs`."""
    if not isinstance(settings, Mapping | None):
        raise DrstratError(f"problem.pilot is {settings!r}. {WAYS}")
    given = {key: value for key, value in (settings or {}).items() if value is not None}
    if unknown := [key for key in given if key not in (*TABLE_KEYS, "runs")]:
        raise DrstratError(
            f"problem.pilot has no setting {unknown[0]!r}. It takes runs, or else {', '.join(TABLE_KEYS)}."
        )
    if "path" in given and "runs" in given:
        raise DrstratError("problem.pilot has both path and runs. Set one of them to null.")
    if "runs" in given:
        runs = checks.whole("problem.pilot.runs", given["runs"], least=LEAST_RUNS, most=MOST_RUNS)
        return PilotedProblem(problem, runs=runs, table={})
    if "path" not in given:
        unpiloted = PilotedProblem(problem, runs=0, table={})
        unpiloted.has_moments = unpiloted.knows_scale = False
        return unpiloted
    return PilotedProblem(problem, runs=0, table=given).fitted_to_table()


class PilotedProblem(DiscreteProblem):
    """A study's problem, whose moments come from a pilot."""

    grid: Grid
    default_reference = "optimized"

    def __init__(self, problem: DiscreteProblem, *, runs: int, table: Mapping[str, Any]) -> None:
        vars(self).update(vars(problem))  # it is checked and sorted already
        self.pilot_runs = runs
        self.pilot_table = table  # `replay` draws from it by default

    def pilot(self, rng: np.random.Generator) -> Runs:
        """Half follows the reference and half is even, since a worst case may move mass anywhere."""
        edges = np.cumsum(self.reference + 1 / len(self.support))[:-1] / 2
        slices = (np.arange(self.pilot_runs) + rng.random(self.pilot_runs)) / self.pilot_runs
        points = edges.searchsorted(slices, side="right")
        seeds = draw_seeds(rng, len(points))
        inputs = self.other_inputs.draw(points, rng) if self.other_inputs else self.support[points]
        return Runs(inputs, seeds, self.cell_tags(points))

    def informed(self, runs: Runs, outputs: Array) -> "PilotedProblem":
        made = np.isfinite(outputs)
        if made.sum() < LEAST_RUNS:
            raise DrstratError(
                f"Only {made.sum()} of the pilot's {len(runs)} runs gave an output, and the fit needs "
                f"{LEAST_RUNS}. Mend the simulator, or raise problem.pilot.runs."
            )
        notes = [f"{len(runs):,} runs of the budget went to the pilot. They guide the allocation only."]
        if not made.all():
            notes.append(f"{(~made).sum():,} of the pilot's runs failed, and its fit leaves them out.")
        fitted = self._fitted(self.points_at(runs.inputs[made]), outputs[made], None, notes)
        if self.other_inputs or self._asks_more_than_moments:
            fitted.pilot_results = (runs.inputs[made], outputs[made])
        return fitted

    def fitted_to_table(self) -> "PilotedProblem":
        stored = read_runs("problem.pilot", self.pilot_table, self.support_names)
        cells = self.grid.cell_of(stored.inputs)
        inside = cells >= 0
        notes = list(stored.notes)
        if inside.sum() < LEAST_IN_A_TABLE:
            spans = zip(self.support_names, stored.inputs.min(axis=0), stored.inputs.max(axis=0), strict=True)
            ranges = ", ".join(f"{name} is {low:g} to {high:g}" for name, low, high in spans)
            raise DrstratError(
                f"{inside.sum()} of the {len(cells):,} runs in {stored.name} lie on the grid, and the pilot "
                f"needs {LEAST_IN_A_TABLE}. There, {ranges}. "
                "Check problem.pilot.input, and convert its units with problem.pilot.scale."
            )
        if not inside.all():
            notes.append(
                f"{stored.name}: {(~inside).sum():,} of {len(cells):,} runs lie outside the grid, "
                "and the pilot leaves them out."
            )
        fitted = self._fitted(cells[inside], stored.outputs[inside], stored.name, notes)
        if self.other_inputs:
            self._add_whole_runs(fitted, self.other_inputs.names)
        elif self._asks_more_than_moments:
            fitted.pilot_results = (stored.inputs[inside], stored.outputs[inside])
        return fitted

    @property
    def _asks_more_than_moments(self) -> bool:
        """The moments of one g cannot guide a quantile or several quantities, so the runs themselves are kept."""
        return bool(self.output.tail or self.quantities)

    def _add_whole_runs(self, fitted: "PilotedProblem", others: Sequence[str]) -> None:
        """An adaptive backend can learn the other inputs' effect from a table that has their columns."""
        settings = dict(self.pilot_table)
        of_others = getattr(self.other_inputs, "table", {})
        if is_same_source(settings["path"], of_others.get("path")):
            settings["columns"] = of_others["columns"]
        try:
            stored = read_runs("problem.pilot", settings, self.support_names, others, self.input_types)
        except DrstratError as error:
            fitted.notes.append(f"The pilot tells nothing of the other inputs. {error}")
            return
        inside = self.grid.cell_of(stored.inputs[:, : len(self.support_names)]) >= 0
        fitted.pilot_results = (stored.inputs[inside], stored.outputs[inside])

    def _fitted(self, cells: IntArray, y: Array, table: str | None, notes: list[str]) -> "PilotedProblem":
        output = self.output
        fit = settle("pilot fit", lambda: self._fit(cells, y))
        scale = Scale(output, fit.unit)
        g = scale.g(y)
        knows_scale = output.is_event or bool(np.ptp(y) > 0)
        if not knows_scale:
            notes.append(
                f"Every pilot run gave {y[0]:g}, so the size of the worst-case variance is a guess. "
                "The errors rest on the later runs alone."
            )
        if output.is_event and np.ptp(g) == 0:
            notes.append(
                f"{'Every' if g[0] else 'No'} pilot run crossed the threshold: Y ran from {y.min():g} to "
                f"{y.max():g}. If that is far from it, check the units. The fit is a cautious guess."
            )
        unexplored = self.nominal[:, fit.nearby < FEW_NEARBY].sum(axis=1).max()
        if unexplored > UNEXPLORED_MASS:
            notes.append(
                f"Up to {unexplored:.0%} of an input model's mass lies far from the pilot's runs. "
                "The fit assumes a large variance there, which draws runs to it."
            )
        record = PilotFit(
            table=table,
            runs=len(y),
            events=int(g.sum()) if output.is_event else None,
            cell_runs=np.bincount(cells, minlength=len(self.support)).tolist(),
            cell_sums=scale.shown(np.bincount(cells, g, len(self.support))).tolist(),
            mean=scale.shown(fit.mean).tolist(),
            deviation=scale.shown(np.sqrt(fit.variance)).tolist(),
            low=scale.shown(fit.low).tolist(),
            high=scale.shown(fit.high).tolist(),
        )
        fitted = copy.copy(self)
        fitted.pilot_runs = 0
        fitted.is_indicator = output.is_event
        fitted.mean = fit.mean
        fitted.variance = fit.variance
        if fit.unit != 1:
            fitted.unit = fit.unit
        if not knows_scale:
            fitted.knows_scale = False
        fitted.notes = [*self.notes, *notes]
        fitted.findings = replace(self.findings, pilot=record)
        return fitted

    def _fit(self, cells: IntArray, y: Array) -> Moments:
        from drstrat.problems.study.moments import fit_chance, fit_mean

        output = self.output
        if output.is_event:
            below = -np.inf if output.below is None else output.below
            above = np.inf if output.above is None else output.above
            return fit_chance(self.support, cells, y, below, above)
        unit = Scale.of(output, HEADROOM * y).unit
        fit = replace(fit_mean(self.support, cells, y / unit), unit=unit)
        if output.wohler is None:
            return fit
        mean, variance = output.moments_over(lambda errors: fit.mean + errors * np.sqrt(fit.variance))
        low, high = (
            mean * (np.maximum(end, 0) / np.abs(fit.mean)) ** output.wohler for end in (fit.low, fit.high)
        )
        return replace(fit, mean=mean, variance=variance, low=low, high=high)
