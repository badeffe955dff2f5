"""SNOWPAC's iteration, in the box mapped to [−1, 1]ⁿ."""

from collections.abc import Generator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import ceil, sqrt

import numpy as np

from drstrat.mlmc.optimize.base import Answer, Observation, Search, Trial
from drstrat.mlmc.optimize.snowpac import models
from drstrat.mlmc.optimize.snowpac.history import History
from drstrat.mlmc.optimize.snowpac.settings import Settings
from drstrat.mlmc.optimize.snowpac.smoothing import LocalProcess
from drstrat.mlmc.optimize.snowpac.subproblem import best_step
from inner_solvers.arrays import Array

Evaluations = Generator[Trial, Observation, None]
Attempt = Generator[Trial, Observation, bool]  # whether the design worked, and so is the history's last row

ACCEPTED = 1e-6  # η₀, the least ratio of actual to predicted decrease
CRITICAL = 1e-3  # ε_c: a smaller predicted decrease calls for a smaller region
CRITICAL_SHRINK = 0.4  # ω
MOST_PATH_GROWTH = 1e3  # of κ over its setting, so that steps along a boundary stay possible
REFIT_GAP = 5  # the fewest evaluations between two fits of the kernels
SETTLING_STEPS = 4  # the most evaluations that are kept back for the answer
SETTLING_SHARE = 10  # and no more than one in this many
NEWTON_STEPS = 3  # on the posterior means, for each of those

# Distances, in radii.
NO_STEP = 1e-9
LONG_STEP = 0.5  # a shorter step was not held back by the radius, which then need not grow
EXPLORATION = 0.2
SMOOTHING_REACH = 3
SETTLING_REACH = 8
SETTLING_MARGIN = 1e-6  # so that round-off does not put the answer outside a constraint
# A rejected trial becomes a node only this far from the others. An infeasible one locates a boundary.
POOR_NODE_GAP = 0.01
INFEASIBLE_NODE_GAP = 0.001


class _Spent(Exception):
    """The iteration has had its share of the evaluations."""


class TrustRegion:
    """One search. `center` and `nodes` are rows of the history."""

    history: History

    def __init__(self, settings: Settings, bounds: Array, evaluations: int, rng: np.random.Generator) -> None:
        self.settings = settings
        self.bounds = bounds
        self.evaluations = evaluations
        self.rng = rng
        self.dimensions = len(bounds)
        self.radius = settings.radius
        self.spent = 0  # evaluations, the failed ones among them
        self.center = 0
        self.nodes = [0]
        self.next_fit = self.dimensions + REFIT_GAP

    def search(self, start: Array) -> Search:
        first = yield from self._observe_start(start)
        if first.failed:
            return Answer(design=start, values=first.values, feasible=False, stopped="max_evaluations")
        with suppress(_Spent):
            yield from self._begin(start, first)
            while self.radius >= self.settings.min_radius:
                yield from self._iterate()
        stopped = "min_radius" if self.radius < self.settings.min_radius else "max_evaluations"
        history = self.history
        if self._settles():
            point, values, noise = yield from self._settle()
        else:
            point = history.points[self.center]
            values = history.values[self.center]
            noise = history.noise[self.center]
        notes = []
        if history.failed_fits:
            notes.append(
                f"{history.failed_fits} of the {history.fits} Gaussian process fits failed. "
                "SNOWPAC went on with the kernel that it had before each."
            )
        feasible = bool(np.all(values[1:] <= noise[1:]))
        return Answer(
            design=self._design(point), values=values, feasible=feasible, stopped=stopped, notes=notes
        )

    def _observe_start(self, start: Array) -> Generator[Trial, Observation, Observation]:
        """A search is only started where a design has worked, so a failure there is chance."""
        while True:
            first = yield Trial(design=start, source="start", incumbent=start)
            self.spent += 1
            if not first.failed or self.spent == self.evaluations:
                return first

    def _begin(self, start: Array, first: Observation) -> Evaluations:
        """A node along each axis. Where that fails, on the other side, and then ever nearer."""
        point = self._to_point(start if first.design is None else first.design)
        self.history = History(point, first, self.rng)
        self.paths = np.full(len(first.values) - 1, self.settings.boundary_path)  # κ
        directions = np.where(point + self.radius <= 1, 1.0, -1.0)  # away from a bound that is near
        for step in np.diag(directions):
            while not (yield from self._evaluate(self._point(step), "start")):
                has_room = np.all(np.abs(point - self.radius * step) <= 1)
                step = self.settings.retreat * (-step if has_room else step)
            self.nodes.append(len(self.history) - 1)

    def _iterate(self) -> Evaluations:
        """Try the models' best step, and move the center and the radius by how it turns out."""
        model = self._models()
        scales = self._scales()
        step = best_step(model.over(scales), self._bends(), *self._box())
        length = float(np.linalg.norm(step))
        was_feasible = self._is_feasible(self.center)
        merit = partial(_merit, scales=scales, feasible=was_feasible)
        promised = merit(model.constants) - merit(model(step))
        critical = was_feasible and promised < min(CRITICAL, self.radius) and self._floor() < self.radius
        if critical or promised <= 0 or length < NO_STEP:
            yield from self._step_back(CRITICAL_SHRINK)
            return

        if not (yield from self._try(step, "step" if was_feasible else "restoration")):
            self._avoid_failure(length)
            return
        values = self.history.values
        trial = len(values) - 1
        ratio = (merit(values[self.center]) - merit(values[trial])) / promised
        feasible = self._is_feasible(trial)
        if was_feasible:
            self._adapt_paths(trial, length)
        if was_feasible and not feasible:
            self._offer(trial, INFEASIBLE_NODE_GAP)
            yield from self._step_back(self.settings.retreat)
        elif ratio >= ACCEPTED or (feasible and not was_feasible):
            self._accept(trial, ratio, length)
        else:
            self._offer(trial, POOR_NODE_GAP)
            yield from self._step_back(self.settings.shrink if feasible else self.settings.retreat)

    def _avoid_failure(self, length: float) -> None:
        """Leave a design that failed, `length` radii away, outside the region. No noise floor holds it up."""
        self.radius *= self.settings.retreat * min(max(length, LONG_STEP), 1)

    def _adapt_paths(self, trial: int, length: float) -> None:
        """Bend further from each boundary that the trial crossed. If it crossed none, straighten them all."""
        first = self.settings.boundary_path
        if self._is_feasible(trial):
            self.paths = np.maximum(self.paths / 2, first * length**2 / 10)
        else:
            # A violation that noise explains says nothing about the boundary's curvature.
            crossed = self.history.values[trial, 1:] > self.history.noise[trial, 1:]
            self.paths[crossed] = np.minimum(2 * self.paths[crossed], MOST_PATH_GROWTH * first)

    def _step_back(self, factor: float) -> Evaluations:
        """Shrink the region, unless poor geometry is to blame; then repair the geometry and explore."""
        poisedness, _, _ = self._worst_node()
        if poisedness <= self.settings.poisedness:
            self._resize(factor)
        if self.radius < self.settings.min_radius:
            return
        for _ in range(max(2, ceil(sqrt(self.dimensions)))):
            poisedness, node, step = self._worst_node()
            if poisedness <= self.settings.poisedness:
                break
            if not (yield from self._try(step, "geometry")):
                self._avoid_failure(float(np.linalg.norm(step)))
                return
            self.nodes[node] = len(self.history) - 1
        if self.history.errors[self.nodes].any():
            yield from self._try(EXPLORATION * self.rng.standard_normal(self.dimensions), "exploration")

    def _settle(self) -> Generator[Trial, Observation, tuple[Array, Array, Array]]:
        """The optimum of the posterior means, which pool all nearby evaluations, with its values and noise.

        The last evaluations go there. With exact constraints, the answer is the last that met them.
        Once a design has failed, it is likewise one that is known to work.
        """
        history = self.history
        exact = 1 + np.flatnonzero(~history.errors[self.nodes, 1:].any(axis=0))
        latest = kept = self.center
        has_failed = self.spent > len(history)
        point = history.points[latest]
        margins = np.zeros(history.raw.shape[1])
        margins[exact] = SETTLING_MARGIN * self.radius * self._slopes()[exact]
        for left in range(min(SETTLING_STEPS, self.evaluations - self.spent), -1, -1):
            rows = history.near(self.center, SETTLING_REACH * self.radius, [*self.nodes, latest])
            processes = history.fit_processes(rows, refit=latest == self.center)
            # Exact outputs keep their interpolating models, moved to agree with the latest evaluation.
            nodal = self._models()
            shifts = history.raw[latest] - nodal(self._steps(latest))
            nodal = replace(nodal, constants=nodal.constants + shifts + margins)
            point, values = self._pooled_optimum(point, nodal, processes)
            if not left:
                break
            if not (yield from self._evaluate(point, "settling")):
                has_failed = True
                break
            latest = len(history) - 1
            margins[exact] += np.maximum(history.raw[latest, exact], 0) / 2
            if np.all(history.raw[latest, exact] <= 0):
                kept = latest
        if len(exact) or has_failed:
            point = history.points[kept]
            values = history.values[kept].copy()
        noise = np.zeros(len(values))
        for output, process in processes.items():
            means, deviations = process.predict(point[None])
            values[output] = means[0]
            noise[output] = 2 * deviations[0]
        return point, values, noise

    def _pooled_optimum(
        self, point: Array, nodal: models.Quadratics, processes: dict[int, LocalProcess]
    ) -> tuple[Array, Array]:
        """Newton steps on the posterior means, within a radius of the center along each axis."""
        lower, upper = np.clip(self._box(), -1, 1)
        for _ in range(NEWTON_STEPS):
            at = (point - self.history.points[self.center]) / self.radius
            model = models.Quadratics(nodal(at), nodal.slopes(at), nodal.hessians.copy())
            for output, process in processes.items():
                value, gradient, hessian = process.expand(point)
                model.constants[output] = value
                model.gradients[output] = gradient * self.radius
                model.hessians[output] = hessian * self.radius**2
            box = np.minimum(lower - at, 0), np.maximum(upper - at, 0)
            step = best_step(
                model.over(self._scales()), np.zeros(len(self.paths)), *box, inside=SETTLING_MARGIN
            )
            point = self._point(at + step)
        return point, model(step)

    def _settles(self) -> bool:
        has_model = len(self.nodes) > self.dimensions
        return self.settings.settle and has_model and bool(self.history.errors[self.nodes].any())

    def _try(self, step: Array, source: str) -> Attempt:
        """Evaluate a step and smooth, if the iteration has an evaluation left."""
        history = self.history
        reserve = min(SETTLING_STEPS, self.evaluations // SETTLING_SHARE) if self._settles() else 0
        if self.spent >= self.evaluations - reserve:
            raise _Spent
        if not (yield from self._evaluate(self._point(step), source)):
            return False
        smoothed = [*self.nodes, len(history) - 1]
        rows = history.near(self.center, SMOOTHING_REACH * self.radius, smoothed)
        refit = len(history) >= self.next_fit
        if refit:
            self.next_fit = max(len(history) + REFIT_GAP, ceil(self.settings.refit_growth * len(history)))
        history.smooth(np.array(smoothed), history.fit_processes(rows, refit=refit))
        return True

    def _evaluate(self, point: Array, source: str) -> Attempt:
        if self.spent >= self.evaluations:
            raise _Spent
        design = self._design(point)
        incumbent = self._design(self.history.points[self.center])
        observation = yield Trial(design=design, source=source, incumbent=incumbent)
        self.spent += 1
        if not observation.failed:
            stored = observation.moved_from(design)
            self.history.add(point if stored is None else self._to_point(stored), observation)
        return not observation.failed

    def _accept(self, row: int, ratio: float, length: float) -> None:
        """Move the center there. `ratio` is the step's actual decrease over the predicted one."""
        self.center = row
        self._join(row, keep=None)
        if ratio >= self.settings.good_ratio and length > LONG_STEP:
            self._resize(self.settings.grow)
        else:
            self._resize(self.settings.shrink if ratio < self.settings.poor_ratio else 1)

    def _offer(self, row: int, gap: float) -> None:
        """Make a rejected trial a node, unless it is within `gap` of one."""
        distances = np.linalg.norm(self._steps(self.nodes) - self._steps(row), axis=1)
        if distances.min() > gap:
            self._join(row, keep=self.nodes.index(self.center))

    def _join(self, row: int, keep: int | None) -> None:
        nodes = self._steps(self.nodes)
        step = self._steps(row)
        if models.has_room(nodes, step):
            self.nodes.append(row)
        else:
            self.nodes[models.node_to_replace(nodes, step, keep)] = row

    def _resize(self, factor: float) -> None:
        """ρ ← min(ρ_max, max(factor · ρ, floor)), where the floor may raise ρ by √2 at most."""
        floor = min(self._floor(), sqrt(2) * self.radius)
        self.radius = min(self.settings.max_radius, max(factor * self.radius, floor))

    def _floor(self) -> float:
        """λ √e, for the largest scaled noise e at the center among the outputs that can shape the step."""
        values = self.history.values[self.center]
        noise = self.history.noise[self.center]
        scales = self._scales()
        matters = values + noise + 2 * scales > 0
        matters[0] = np.all(values[1:] <= noise[1:])
        largest = np.max(self.radius * noise / scales, where=matters, initial=0)
        return self.settings.noise_floor * sqrt(largest)

    def _models(self) -> models.Quadratics:
        values = self.history.values
        model = models.least_norm(self._steps(self.nodes), values[self.nodes] - values[self.center])
        return replace(model, constants=values[self.center].copy())

    def _slopes(self) -> Array:
        rows = self.history.near(self.center, SMOOTHING_REACH * self.radius, self.nodes)
        return self.history.slopes(self.center, rows)

    def _scales(self) -> Array:
        """Each output's change over a radius. A constant has none, and takes its own size if that is above 0."""
        slopes = self._slopes()
        values = self.history.values[self.center]
        return self.radius * np.where(slopes > 0, slopes, np.where(values > 0, values, 1))

    def _bends(self) -> Array:
        """The inner boundary path κ ρ² ‖s‖², in units of the change over a radius."""
        return self.radius * self.paths * (self._slopes()[1:] > 0)

    def _is_feasible(self, row: int) -> bool:
        return bool(np.all(self.history.values[row, 1:] <= 0))

    def _worst_node(self) -> tuple[float, int, Array]:
        return models.worst_node(self._steps(self.nodes), self.nodes.index(self.center), *self._box())

    def _box(self) -> tuple[Array, Array]:
        center = self.history.points[self.center]
        return (-1 - center) / self.radius, (1 - center) / self.radius

    def _steps(self, rows: int | list[int]) -> Array:
        return (self.history.points[rows] - self.history.points[self.center]) / self.radius

    def _point(self, step: Array) -> Array:
        return np.clip(self.history.points[self.center] + self.radius * step, -1, 1)

    def _to_point(self, design: Array) -> Array:
        lower, upper = self.bounds.T
        return 2 * (design - lower) / (upper - lower) - 1

    def _design(self, point: Array) -> Array:
        lower, upper = self.bounds.T
        return np.clip(lower + (point + 1) / 2 * (upper - lower), lower, upper)


def _merit(values: Array, *, scales: Array, feasible: bool) -> float:
    """The objective from a feasible center; else Φ = Σ (R_i² + R_i) over the violated constraints."""
    if feasible:
        return float(values[0] / scales[0])
    excess = np.maximum(values[1:] / scales[1:], 0)
    return float((excess**2 + excess).sum())
