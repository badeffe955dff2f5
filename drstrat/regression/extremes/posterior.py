"""The posterior of a GEV regression: its mode by Fisher's scoring, and draws by Hamiltonian Monte Carlo.

The parameters are the coefficients of the location, those of the log scale, the shape, and by how much the shape below
the location differs. The mode alone would not do: it fits the runs too closely, which shrinks the scale and the shape,
and the far tail magnifies both.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, cho_solve, cholesky, solve_triangular

from drstrat.regression.extremes.law import ExtremeLaws, information, scores
from inner_solvers.arrays import Array

# The shape's prior is Student's t about 0. Loads mostly lie within ±0.2, and its long tails let the runs overrule it.
SHAPE_SCALE, SHAPE_FREEDOM = 0.08, 4
DIFFERENCE_DEVIATION = 0.5  # of the normal prior on the lower shape's difference: it says little
SHAPES = (-0.5, 0.5)  # below these the likelihood is not regular, and above them the variance is infinite
MOST_DIFFERENCE = 1.0  # beyond it the density has a spike at its lower end, which any one run could sit on
REGULAR_SHAPE = -0.4  # the least at which the information is taken, since it is infinite at −1/2
SIDES = np.array(
    [[1.0, 1.0], [0.0, 1.0]]
)  # from the shape and the difference to the upper and the lower shape
LARGEST_LOG_SCALE = 30.0
SCORING_STEPS, HALVINGS, SETTLED = 30, 20, 1e-3
ROUND_OFF = 1e-10  # of the curvature: with next to no noise, its round-off would outweigh the prior
CHAINS, WARM_UP, KEPT = 50, 16, 8
LEAPS = 6
WANTED_ACCEPTANCE = 0.8


@dataclass(frozen=True, eq=False)
class Regression:
    location: Array  # (runs, functions); each coefficient has a standard normal prior
    scale: Array
    deviations: Array  # of the normal prior on each coefficient of the log scale
    outputs: Array
    free_shapes: int = 2  # 1 keeps the difference at 0, and 0 the shape too
    # The share of each output that the location spends on fitting it. That share tells nothing of the scale, as in
    # restricted maximum likelihood. Without it, a mode lets the scale collapse at a run that stands alone.
    leverages: Array | float = 0.0

    def laws(self, parameters: Array) -> ExtremeLaws:
        """`parameters` has a row for each value."""
        of_location, of_scale, shapes = np.split(parameters, [self.location.shape[1], -2], axis=1)
        log_scales = np.clip(of_scale @ self.scale.T, -LARGEST_LOG_SCALE, LARGEST_LOG_SCALE)
        return ExtremeLaws(of_location @ self.location.T, np.exp(log_scales), shapes @ self._sides)

    def log_density(self, parameters: Array) -> tuple[Array, Array]:
        """The posterior's, up to a constant, and its gradient, for each row."""
        laws = self.laws(parameters)
        logs, (by_location, by_scale, *by_sides) = scores(
            (self.outputs - laws.locations) / laws.scales, laws.shapes
        )
        of_shapes = np.sum(by_sides, axis=2).T @ self._sides.T
        gradients = np.hstack(
            [by_location / laws.scales @ self.location, (by_scale + self.leverages) @ self.scale, of_shapes]
        )
        log_priors, of_priors = self._log_prior(parameters)
        return np.sum(
            logs - (1 - self.leverages) * np.log(laws.scales), axis=1
        ) + log_priors, gradients + of_priors

    def _log_prior(self, parameters: Array) -> tuple[Array, Array]:
        slopes = -parameters * self._precisions
        terms = slopes * parameters / 2
        shapes = parameters[:, -2]
        spreads = SHAPE_FREEDOM * SHAPE_SCALE**2 + shapes**2
        is_allowed = (
            (SHAPES[0] < shapes) & (shapes < SHAPES[1]) & (np.abs(parameters[:, -1]) < MOST_DIFFERENCE)
        )
        terms[:, -2] = np.where(is_allowed, -(SHAPE_FREEDOM + 1) / 2 * np.log(spreads), -np.inf)
        slopes[:, -2] = -(SHAPE_FREEDOM + 1) * shapes / spreads
        return terms.sum(axis=1), slopes

    def curvature(self, parameters: Array) -> Array:
        """The expected one, at one value."""
        laws = self.laws(parameters[None])
        change = block_diag(np.eye(2), self._sides)
        each = change @ information(np.maximum(laws.shapes, [REGULAR_SHAPE, -np.inf])) @ change.T
        blocks = [self.location / laws.scales.T, self.scale, *np.ones((2, len(self.outputs), 1))]
        kinds = np.repeat(np.arange(4), [block.shape[1] for block in blocks])
        columns = np.hstack(blocks)
        of_runs = columns.T @ columns * each[np.ix_(kinds, kinds)]
        return of_runs + np.diag(self._precisions + ROUND_OFF * of_runs.diagonal())

    @property
    def _precisions(self) -> Array:
        return (
            np.r_[np.ones(self.location.shape[1]), self.deviations, SHAPE_SCALE, DIFFERENCE_DEVIATION] ** -2.0
        )

    @property
    def _sides(self) -> Array:
        return SIDES * (np.arange(2) < self.free_shapes)[:, None]

    def with_leverages(self, parameters: Array) -> "Regression":
        """Those of the location's weighted ridge regression, with the scales at these parameters."""
        weighed = self.location / self.laws(parameters[None]).scales.T
        count = weighed.shape[1]
        orthonormal = np.linalg.qr(np.vstack([weighed, np.eye(count)]))[0][:-count]
        return replace(self, leverages=np.sum(orthonormal**2, axis=1))

    def mode(self, start: Array) -> Array:
        """Each step is halved until it climbs."""
        best = start
        (value,), (gradient,) = self.log_density(best[None])
        for _ in range(SCORING_STEPS):
            step = cho_solve((cholesky(self.curvature(best)), False), gradient)
            for tried in best + 0.5 ** np.arange(HALVINGS)[:, None] * step:
                (new_value,), (new_gradient,) = self.log_density(tried[None])
                if new_value > value:
                    break
            else:
                break
            gain, best, value, gradient = new_value - value, tried, new_value, new_gradient
            if gain < SETTLED:
                break
        return best

    def draws(self, mode: Array, rng: np.random.Generator) -> Array:
        """All chains start at the mode, and move where the curvature there makes the posterior about a unit normal."""
        factor = solve_triangular(cholesky(self.curvature(mode)), np.eye(len(mode)))
        places = np.tile(mode, (CHAINS, 1))
        values, gradients = self.log_density(places)
        step, kept = np.pi / 2 / LEAPS, []  # a quarter of a normal law's orbit forgets its start
        for round_ in range(WARM_UP + KEPT):
            steps = step * rng.uniform(0.7, 1.3, (CHAINS, 1))
            momenta = rng.standard_normal(places.shape)
            energies = np.sum(momenta**2, axis=1) / 2 - values
            tried, new_gradients = places, gradients
            with np.errstate(all="ignore"):  # a path that diverges is refused below
                for _ in range(LEAPS):
                    momenta = momenta + steps / 2 * (new_gradients @ factor)
                    tried = tried + steps * (momenta @ factor.T)
                    new_values, new_gradients = self.log_density(tried)
                    momenta = momenta + steps / 2 * (new_gradients @ factor)
                rises = np.sum(momenta**2, axis=1) / 2 - new_values - energies
            moves = rng.standard_exponential(CHAINS) > rises
            places, gradients = (
                np.where(moves[:, None], *pair) for pair in ((tried, places), (new_gradients, gradients))
            )
            values = np.where(moves, new_values, values)
            if round_ < WARM_UP:
                step *= np.exp(min(moves.mean() - WANTED_ACCEPTANCE, 0.1))
            else:
                kept.append(places)
        return np.vstack(kept)
