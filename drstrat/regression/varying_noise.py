"""A Gaussian process whose noise varies with the input, refitted from its last fit as points come in.

The noise variance is ν · s(x). The kernel and ν are fitted by the marginal likelihood. The shape s comes from a
second process, on the roots of the first one's leave-one-out residuals. A logarithm, which is the usual choice,
would let one residual near 0 dominate.
"""

import numpy as np

from drstrat.regression.process import Prior, Process, fit_parameters
from inner_solvers.arrays import Array

MOST_FITTED = 300  # points that a kernel is fitted on; the posterior takes them all
FIRST_STEPS = 12  # of L-BFGS-B
LATER_STEPS = 8  # from the last fit
REFIT_GROWTH = 1.7  # the kernels are fitted again once there are this many times the points
RESTART_LENGTH, RESTARTED_STEPS = 0.4, 20
LEAST_ROOT = 0.45  # so a noise variance never falls below 4% of the usual one

OF_OUTPUTS = Prior(amplitude=(0.5, 1.0), noise=(-2.5, 2.0))
OF_SMOOTH_OUTPUTS = Prior(amplitude=(1.5, 2.0), noise=(-6.0, 4.0), kernel="rbf")
OF_ROOTS = Prior(
    amplitude=(-1.0, 1.0), noise=(0.0, 0.5), kernel="rbf"
)  # residuals say little of their own size

Fits = tuple[Array, Array, int]  # the parameters of both processes, and how many points they were fitted on


class VaryingNoiseGP:
    """Call it under `seeded`.

    Args:
        points: (count, inputs), each input of order 1. The kernel is fitted on the first `MOST_FITTED`.
        targets: (count,), of variance about 1.
        start: the `fits` of an earlier one, or None.
        prior: `OF_OUTPUTS`, or `OF_SMOOTH_OUTPUTS` for a Gaussian kernel and little noise.

    Attributes:
        process: that of the targets.
        fits: what the next one starts from.
        residuals: each target less its prediction from the others.
        deviations: of those residuals, as the model expects them.
    """

    def __init__(self, points: Array, targets: Array, start: Fits | None, prior: Prior) -> None:
        even = np.ones(len(targets))
        fit, shape_fit, fitted_on = start or (_fit(points, targets, even, prior, None), None, 0)
        is_due = len(targets) >= REFIT_GROWTH * fitted_on
        if prior is OF_SMOOTH_OUTPUTS and start and fitted_on < len(targets) < MOST_FITTED:
            fit, is_due = (
                _fit(points, targets, even, prior, fit),
                False,
            )  # a few more points can reveal a wave
        plain = Process(points, targets, even, prior, fit)
        residuals, variances = plain.left_out()
        # Only the noise's share of a residual tells of the noise; the rest is distance from other points.
        of_noise = residuals * np.sqrt(plain.noise_level / variances)
        self._shapes = ScatterShape(points, of_noise, shape_fit, refits=is_due)
        shapes = self._shapes(points)
        if is_due:
            fit = _fit(points, targets, shapes, prior, fit)
        self.process = Process(points, targets, shapes, prior, fit)
        self.fits: Fits = (fit, self._shapes.fit, len(targets) if is_due else fitted_on)
        self.residuals, variances = self.process.left_out()
        self.deviations = np.sqrt(variances)

    def predict(self, points: Array, *, spread: bool = True) -> tuple[Array, Array, Array]:
        """At each point: the posterior mean, with `spread` the variance of that mean, and the variance of the noise."""
        means, variances = self.process.predict(points, spread=spread)
        return means, variances, self.noises(points)

    def noises(self, points: Array) -> Array:
        """The variance of the noise at each point."""
        return self.process.noise_level * self._shapes(points)


class ScatterShape:
    """How the variance of some `residuals` changes with the input, as a factor of about 1.

    `fit` holds the parameters of an earlier one. They are kept as they are, unless it `refits`.
    """

    def __init__(self, points: Array, residuals: Array, fit: Array | None, *, refits: bool) -> None:
        even, roots = np.ones(len(residuals)), np.sqrt(np.abs(residuals))
        roots = roots / (roots.mean() or 1.0) - 1
        self._spread = float(roots.std()) or 1.0
        roots /= self._spread
        self.fit = _fit(points, roots, even, OF_ROOTS, fit) if refits or fit is None else fit
        self._roots = Process(points, roots, even, OF_ROOTS, self.fit)

    def __call__(self, points: Array) -> Array:
        roots, _ = self._roots.predict(points, spread=False)
        return np.maximum(1 + self._spread * roots, LEAST_ROOT) ** 4


def _fit(points: Array, targets: Array, shapes: Array, prior: Prior, last_fit: Array | None) -> Array:
    inputs = points.shape[1]
    starts = [prior.start(inputs) if last_fit is None else last_fit]
    steps = FIRST_STEPS if last_fit is None else LATER_STEPS
    if prior is OF_SMOOTH_OUTPUTS:  # also try short lengths, lest a wave be taken for noise
        starts.append(prior.start(inputs, RESTART_LENGTH))
        steps = RESTARTED_STEPS
    rows = slice(MOST_FITTED)
    return fit_parameters(points[rows], targets[rows], shapes[rows], prior, starts, steps)
