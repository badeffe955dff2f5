"""SNOWPAC's iteration, in the box mapped to [−1, 1]ⁿ."""

from collections.abc import Generator
from contextlib import suppress
from dataclasses import replace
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

ACCEPTED = 1e-6  # η₀, the least ratio of actual to predicted decrease
CRITICAL, CRITICAL_SHRINK = 1e-3, 0.4  # ε_c and ω
EXPLORATION = 0.2  # in radii, as are the next two
SMOOTHING_REACH, SETTLING_REACH = 3, 8
SETTLING_STEPS = 4
SETTLING_MARGIN = 1e-6  # in radii, so that round-off does not put the answer outside a constraint


class _Spent(Exception):
    """The iteration has had its share of the evaluations."""


class TrustRegion:
    """One search. `centre` and `nodes` are rows of the history."""

    history: History

    def __init__(self, settings: Settings, bounds: Array, evaluations: int, rng: np.random.Generator) -> None:
        self.settings, self.bounds, self.evaluations, self.rng = settings, bounds, evaluations, rng
        self.dimensions, self.radius = len(bounds), settings.radius
        self.centre, self.nodes = 0, [0]
        self.next_fit = self.dimensions + 5

    def search(self, start: Array) -> Search:
        yield from self._begin(start)
        with suppress(_Spent):
            while self.radius >= self.settings.min_radius:
                yield from self._iterate()
        stopped = "min_radius" if self.radius < self.settings.min_radius else "max_evaluations"
        history = self.history
        point, values, noise = (each[self.centre] for each in (history.points, history.values, history.noise))
        if self._settles():
            point, values, noise = yield from self._settle()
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

    def _begin(self, start: Array) -> Evaluations:
        lower, upper = self.bounds.T
        point = 2 * (start - lower) / (upper - lower) - 1
        first = yield Trial(design=start, source="start", incumbent=start)
        self.history = History(point, first, self.rng)
        self.paths = np.full(len(first.values) - 1, self.settings.boundary_path)  # κ
        for step in np.diag(np.where(point + self.radius <= 1, 1.0, -1.0)):
            yield from self._evaluate(self._point(step), "start")
            self.nodes.append(len(self.history) - 1)

    def _iterate(self) -> Evaluations:
        history, settings = self.history, self.settings
        model, scales = self._models(), self._scales()
        step = best_step(model.over(scales), self._bends(), *self._box())
        length, was_feasible = float(np.linalg.norm(step)), self._feasible(self.centre)
        promised = self._merit(model.constants, scales, was_feasible)
        promised -= self._merit(model(step), scales, was_feasible)
        critical = was_feasible and promised < min(CRITICAL, self.radius) and self._floor() < self.radius
        if critical or promised <= 0 or length < 1e-9:
            yield from self._step_back(CRITICAL_SHRINK)
            return

        yield from self._try(step, "step" if was_feasible else "restoration")
        trial = len(history) - 1
        before, after = (
            self._merit(history.values[row], scales, was_feasible) for row in (self.centre, trial)
        )
        ratio, feasible = (before - after) / promised, self._feasible(trial)
        if was_feasible:
            broken = history.values[trial, 1:] > 0
            # A violation that noise explains says nothing about the boundary's curvature.
            surely = history.values[trial, 1:] > history.noise[trial, 1:]
            self.paths[surely] = np.minimum(2 * self.paths[surely], 1e3 * settings.boundary_path)
            if broken.any():
                self._offer(trial, 0.001)
                yield from self._step_back(settings.retreat)
                return
            self.paths = np.maximum(self.paths / 2, settings.boundary_path * length**2 / 10)
        if ratio >= ACCEPTED or (feasible and not was_feasible):
            self._accept(trial)
            grows = ratio >= settings.good_ratio and length > 0.5
            self._resize(settings.grow if grows else settings.shrink if ratio < settings.poor_ratio else 1)
        else:
            self._offer(trial, 0.01)
            yield from self._step_back(settings.shrink if feasible else settings.retreat)

    def _step_back(self, factor: float) -> Evaluations:
        """Shrink the region, unless poor geometry is to blame; then repair the geometry and explore."""
        if self._worst_node()[0] <= self.settings.poisedness:
            self._resize(factor)
        if self.radius < self.settings.min_radius:
            return
        for _ in range(max(2, ceil(sqrt(self.dimensions)))):
            poisedness, node, step = self._worst_node()
            if poisedness <= self.settings.poisedness:
                break
            yield from self._try(step, "geometry")
            self.nodes[node] = len(self.history) - 1
        if self.history.errors[self.nodes].any():
            yield from self._try(EXPLORATION * self.rng.standard_normal(self.dimensions), "exploration")

    def _settle(self) -> Generator[Trial, Observation, tuple[Array, Array, Array]]:
        """The optimum of the posterior means, which pool all nearby evaluations, with its values and noise.

        The last evaluations go there. With exact constraints, the answer is the last that met them.
        """
        history = self.history
        exact = 1 + np.flatnonzero(~history.errors[self.nodes, 1:].any(axis=0))
        latest = kept = self.centre
        point, margins = history.points[latest], np.zeros(history.raw.shape[1])
        margins[exact] = SETTLING_MARGIN * self.radius * self._slopes()[exact]
        for left in range(min(SETTLING_STEPS, self.evaluations - len(history)), -1, -1):
            rows = history.near(self.centre, SETTLING_REACH * self.radius, [*self.nodes, latest])
            processes = history.processes(rows, refit=latest == self.centre)
            # Exact outputs keep their interpolating models, moved to agree with the latest evaluation.
            nodal = self._models()
            shifts = history.raw[latest] - nodal(self._steps(latest))
            nodal = replace(nodal, constants=nodal.constants + shifts + margins)
            point, values = self._pooled_optimum(point, nodal, processes)
            if left:
                yield from self._evaluate(point, "settling")
                latest = len(history) - 1
                margins[exact] += np.maximum(history.raw[latest, exact], 0) / 2
                kept = latest if np.all(history.raw[latest, exact] <= 0) else kept
        if len(exact):
            point, values = history.points[kept], history.values[kept].copy()
        noise = np.zeros(len(values))
        for output, process in processes.items():
            means, deviations = process.predict(point[None])
            values[output], noise[output] = means[0], 2 * deviations[0]
        return point, values, noise

    def _pooled_optimum(
        self, point: Array, nodal: models.Quadratics, processes: dict[int, LocalProcess]
    ) -> tuple[Array, Array]:
        """Newton steps on the posterior means, within a radius of the centre along each axis."""
        lower, upper = np.clip(self._box(), -1, 1)
        for _ in range(3):
            at = (point - self.history.points[self.centre]) / self.radius
            model = models.Quadratics(nodal(at), nodal.slopes(at), nodal.hessians.copy())
            for output, process in processes.items():
                value, gradient, hessian = process.expand(point)
                model.constants[output], model.gradients[output] = value, gradient * self.radius
                model.hessians[output] = hessian * self.radius**2
            box = np.minimum(lower - at, 0), np.maximum(upper - at, 0)
            step = best_step(
                model.over(self._scales()), np.zeros(len(self.paths)), *box, inside=SETTLING_MARGIN
            )
            point = self._point(at + step)
        return point, model(step)

    def _settles(self) -> bool:
        return self.settings.settle and bool(self.history.errors[self.nodes].any())

    def _try(self, step: Array, source: str) -> Evaluations:
        """Evaluate a step and smooth, if the iteration has an evaluation left."""
        history = self.history
        reserve = min(SETTLING_STEPS, self.evaluations // 10) if self._settles() else 0
        if len(history) >= self.evaluations - reserve:
            raise _Spent
        yield from self._evaluate(self._point(step), source)
        rows = history.near(self.centre, SMOOTHING_REACH * self.radius, [*self.nodes, len(history) - 1])
        refit = len(history) >= self.next_fit
        if refit:
            self.next_fit = max(len(history) + 5, ceil(self.settings.refit_growth * len(history)))
        history.smooth(np.array([*self.nodes, len(history) - 1]), history.processes(rows, refit=refit))

    def _evaluate(self, point: Array, source: str) -> Evaluations:
        incumbent = self._design(self.history.points[self.centre])
        observation = yield Trial(design=self._design(point), source=source, incumbent=incumbent)
        self.history.add(point, observation)

    def _accept(self, row: int) -> None:
        self.centre = row
        self._join(row, keep=None)

    def _offer(self, row: int, gap: float) -> None:
        if np.linalg.norm(self._steps(self.nodes) - self._steps(row), axis=1).min() > gap:
            self._join(row, keep=self.nodes.index(self.centre))

    def _join(self, row: int, keep: int | None) -> None:
        nodes, step = self._steps(self.nodes), self._steps(row)
        if models.has_room(nodes, step):
            self.nodes.append(row)
        else:
            self.nodes[models.node_to_replace(nodes, step, keep)] = row

    def _resize(self, factor: float) -> None:
        """ρ ← min(ρ_max, max(factor · ρ, floor)), where the floor may raise ρ by √2 at most."""
        floor = min(self._floor(), sqrt(2) * self.radius)
        self.radius = min(self.settings.max_radius, max(factor * self.radius, floor))

    def _floor(self) -> float:
        """λ √e, for the largest scaled noise e at the centre among the outputs that can shape the step."""
        values, noise = self.history.values[self.centre], self.history.noise[self.centre]
        scales = self._scales()
        matters = values + noise + 2 * scales > 0
        matters[0] = np.all(values[1:] <= noise[1:])
        return self.settings.noise_floor * sqrt(
            np.max(self.radius * noise / scales, where=matters, initial=0)
        )

    def _models(self) -> models.Quadratics:
        values = self.history.values
        model = models.least_norm(self._steps(self.nodes), values[self.nodes] - values[self.centre])
        return replace(model, constants=values[self.centre].copy())

    def _slopes(self) -> Array:
        rows = self.history.near(self.centre, SMOOTHING_REACH * self.radius, self.nodes)
        return self.history.slopes(self.centre, rows)

    def _scales(self) -> Array:
        """Each output's change over a radius. Any scale will do for a constant."""
        slopes = self._slopes()
        return self.radius * np.where(slopes > 0, slopes, 1)

    def _bends(self) -> Array:
        """The inner boundary path κ ρ² ‖s‖², in units of the change over a radius."""
        return self.radius * self.paths * (self._slopes()[1:] > 0)

    def _merit(self, values: Array, scales: Array, feasible: bool) -> float:
        """The objective from a feasible centre; else Φ = Σ (R_i² + R_i) over the violated constraints."""
        if feasible:
            return float(values[0] / scales[0])
        excess = np.maximum(values[1:] / scales[1:], 0)
        return float((excess**2 + excess).sum())

    def _feasible(self, row: int) -> bool:
        return bool(np.all(self.history.values[row, 1:] <= 0))

    def _worst_node(self) -> tuple[float, int, Array]:
        return models.worst_node(self._steps(self.nodes), self.nodes.index(self.centre), *self._box())

    def _box(self) -> tuple[Array, Array]:
        centre = self.history.points[self.centre]
        return (-1 - centre) / self.radius, (1 - centre) / self.radius

    def _steps(self, rows: int | list[int]) -> Array:
        return (self.history.points[rows] - self.history.points[self.centre]) / self.radius

    def _point(self, step: Array) -> Array:
        return np.clip(self.history.points[self.centre] + self.radius * step, -1, 1)

    def _design(self, point: Array) -> Array:
        lower, upper = self.bounds.T
        return np.clip(lower + (point + 1) / 2 * (upper - lower), lower, upper)
