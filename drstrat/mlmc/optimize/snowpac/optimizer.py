"""SNOWPAC as an optimizer: its arguments and their checks."""

from dataclasses import fields

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.mlmc.optimize.base import Optimizer, Search
from drstrat.mlmc.optimize.snowpac.settings import Settings
from inner_solvers.arrays import Array

MOST_FACTOR = 1e12  # the least radius times this is the whole box, so no larger factor has any more effect


class Snowpac(Optimizer):
    """A local trust-region search on quadratic models of estimates that Gaussian processes have smoothed.

    Radii are measured in the box mapped to [−1, 1]ⁿ. No setting may exceed 1e12.

    Args:
        radius: of the first trust region.
        min_radius: the search stops below it. With noise, the evaluations normally run out first.
        max_radius: the region never grows beyond it.
        noise_floor: the radius stays above this times √(noise / slope). 0 sets no floor.
        shrink: the radius's factor after a poor step.
        grow: its factor after a good step.
        retreat: its factor after an infeasible step.
        poor_ratio: a step is poor below this share of the predicted decrease.
        good_ratio: a step is good above this share.
        poisedness: the nodes are repaired when a weighted Lagrange polynomial exceeds it.
        boundary_path: how strongly steps first bend away from a constraint's boundary.
        refit_growth: the kernels are refitted when the evaluations have grown by this factor, and by at least 5.
        settle: answer with the optimum of the posterior means. False answers with the last incumbent.

    Examples:
        >>> import drstrat
        >>> backend = drstrat.Optimization(drstrat.Snowpac(radius=0.2), max_evaluations=60)
        >>> backend.optimizer.check(dimensions=2, evaluations=3)
        Traceback (most recent call last):
        drstrat.errors.DrstratError: SNOWPAC needs 4 evaluations for its first model and step, ...
    """

    name = "snowpac"
    adopts_designs = True

    def __init__(
        self,
        *,
        radius: float = 0.1,
        min_radius: float = 1e-6,
        max_radius: float = 1.0,
        noise_floor: float = 1.0,
        shrink: float = 0.8,
        grow: float = 1.4,
        retreat: float = 0.5,
        poor_ratio: float = 0.2,
        good_ratio: float = 0.7,
        poisedness: float = 50.0,
        boundary_path: float = 1.0,
        refit_growth: float = 1.4,
        settle: bool = True,
    ) -> None:
        self.min_radius = checks.number("optimizer.min_radius", min_radius, least=1e-12, most=1)
        self.max_radius = checks.number("optimizer.max_radius", max_radius, least=self.min_radius, most=1)
        self.radius = checks.number("optimizer.radius", radius, least=self.min_radius, most=self.max_radius)
        self.noise_floor = checks.number("optimizer.noise_floor", noise_floor, least=0, most=MOST_FACTOR)
        self.shrink = checks.number("optimizer.shrink", shrink, least=0.01, most=0.99)
        self.grow = checks.number("optimizer.grow", grow, least=1, most=MOST_FACTOR)
        self.retreat = checks.number("optimizer.retreat", retreat, least=0.01, most=0.99)
        self.poor_ratio = checks.number("optimizer.poor_ratio", poor_ratio, least=0, most=1)
        self.good_ratio = checks.number("optimizer.good_ratio", good_ratio, least=self.poor_ratio, most=1)
        self.poisedness = checks.number("optimizer.poisedness", poisedness, least=2, most=MOST_FACTOR)
        self.boundary_path = checks.positive("optimizer.boundary_path", boundary_path)
        checks.number("optimizer.boundary_path", boundary_path, least=0, most=MOST_FACTOR)
        self.refit_growth = checks.number("optimizer.refit_growth", refit_growth, least=1, most=MOST_FACTOR)
        self.settle = checks.flag("optimizer.settle", settle)

    def check(self, dimensions: int, evaluations: int) -> None:
        """Refuse too few evaluations for a linear model and one step."""
        if evaluations < dimensions + 2:
            raise DrstratError(
                f"SNOWPAC needs {dimensions + 2} evaluations for its first model and step, and the search "
                f"has {evaluations}. Raise max_evaluations by {dimensions + 2 - evaluations} or more."
            )

    def search(self, bounds: Array, start: Array, evaluations: int, rng: np.random.Generator) -> Search:
        """The search is local: it finds the optimum that `start` leads down to."""
        from drstrat.mlmc.optimize.snowpac.iteration import TrustRegion

        self.check(len(bounds), evaluations)
        settings = Settings(**{field.name: getattr(self, field.name) for field in fields(Settings)})
        return TrustRegion(settings, bounds, evaluations, rng).search(start)
