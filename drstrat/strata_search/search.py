"""The search over a layout's cuts. The bound screens the candidates, and the acquisition chooses among the rest."""

from dataclasses import dataclass

import numpy as np

from drstrat.backend import Progress
from drstrat.bo.acquisition import Acquisition
from drstrat.bo.candidates import Record, choose_candidates, draw_candidates
from drstrat.dr_strat.outer.surrogates import Surrogate
from drstrat.errors import describe_failure
from drstrat.strata_search.layout import Layout
from drstrat.strata_search.objective import StrataObjective
from inner_solvers.arrays import Array

DESCENTS = 3  # rounds of moves down the bound, before each choice
PARENTS = 6  # the lowest bounds, which the next round moves from
MOVES = 128
SHORTLIST = 12
LEAST_GAIN = 0.01  # a candidate's bound must promise this share
LEAST_FITTED = 3  # evaluations; before that the lowest bound is taken
PATIENCE = 3  # steps in a row with no promising candidate, which end the search


@dataclass(frozen=True, kw_only=True, eq=False)
class StrataSearch:
    """`optimized_strata` explains the settings."""

    count: int
    acquisition: Acquisition
    surrogate: Surrogate
    evaluations: int
    batch_size: int

    def run(
        self,
        layout: Layout,
        objective: StrataObjective,
        record: Record,
        rng: np.random.Generator,
        progress: Progress,
    ) -> list[str]:
        """Add evaluations to `record`, which must hold a start. Returns what the user must be told."""
        notes: dict[str, None] = {}
        screen = Screen(layout, objective)
        idle = 0
        while len(record.values) < self.evaluations and idle < PATIENCE:
            candidates = screen.shortlist(record, rng)
            idle = 0 if len(candidates) else idle + 1
            chosen = candidates[:1]
            if len(candidates) > 1 and len(record.values) >= LEAST_FITTED:
                fit = self.surrogate.fit_cube
                try:
                    chosen = choose_candidates(
                        fit, self.acquisition, record, candidates, self.batch_size, rng
                    )
                except (
                    Exception
                ) as error:  # whatever a fit or a plug-in raises, the evaluations must not be lost
                    notes[self._failure(error)] = None
            for point in chosen[: self.evaluations - len(record.values)]:
                record.add(point, objective.evaluate(layout.labels(point)))
            progress(f"Choosing the strata, evaluation {len(record.values)}: best {min(record.values):.5g}")
        return list(notes)

    def _failure(self, error: Exception) -> str:
        return (
            f"The surrogate {self.surrogate.name} or the acquisition {self.acquisition.name} failed in the search for "
            f"strata ({describe_failure(error)}). Those steps took the strata with the lowest bound."
        )


class Screen:
    """Finds strata that the known worst pmfs cannot rule out."""

    def __init__(self, layout: Layout, objective: StrataObjective) -> None:
        self._layout = layout
        self._objective = objective
        self._last = np.empty((0, len(layout.start)))

    def shortlist(self, record: Record, rng: np.random.Generator) -> Array:
        """Lowest bound first. The last one's members are tried again, so the descent goes on from step to step."""
        bounds: dict[bytes, float] = {}
        points = self._last[:0]
        moves = np.vstack([self._last, draw_candidates(self._layout, record, rng)])
        for _ in range(DESCENTS + 1):
            new = [point for point in record.new_among(moves) if point.tobytes() not in bounds]
            if new:
                found = self._objective.bounds([self._layout.labels(point) for point in new])
                bounds |= {point.tobytes(): bound for point, bound in zip(new, found, strict=True)}
                points = np.array(
                    sorted([*points, *new], key=lambda point: bounds[point.tobytes()])[:SHORTLIST]
                )
            if not len(points):
                break
            moves = self._layout.near(points[:PARENTS], rng, MOVES)
        self._last = points
        return points[[bounds[point.tobytes()] < (1 - LEAST_GAIN) * min(record.values) for point in points]]
