"""For an output that is a pass or a fail: a Gaussian process classifier with a probit link, by expectation propagation.

Each run's likelihood Φ(± f) is replaced by a normal "site", chosen so that the posterior's first two moments there are
right (Rasmussen and Williams, 2006, section 3.6). The sites then make an ordinary regression, which `Process` solves.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from drstrat.errors import DrstratError
from drstrat.problems.output import Output
from drstrat.regression.base import Posterior
from drstrat.regression.calibration import chance_of
from drstrat.regression.process import Prior, Process, fit_parameters
from drstrat.regression.varying_noise import MOST_FITTED
from inner_solvers.arrays import Array

# A sharp edge needs a latent function far larger than the probit's own unit noise, which the sites hold at exactly 1.
PRIOR = Prior(amplitude=(5.0, 2.0), noise=(0.0, 1e-2), kernel="rbf")
MOST_POINTS = 800
ROUNDS, SWEEPS, STEPS = 3, 6, 6  # each round updates the sites, and then the kernel
DAMPING = 0.7  # all sites move at once, which would overshoot
LEAST_PRECISION = 1e-8


class Classifier:
    def fit(
        self, features: Array, outputs: Array, state: Any, rng: np.random.Generator
    ) -> "ClassifierBelief":
        from drstrat.bo.seeding import one_thread

        values = np.unique(outputs)
        if len(values) > 2:
            raise DrstratError(
                f"the classifier needs an output of two values, and it has {len(values)}. Use forecaster=gp"
            )
        rows = rng.permutation(len(outputs))[:MOST_POINTS]
        points, signs = features[rows], np.where(outputs[rows] == values[1], 1.0, -1.0)
        parameters = PRIOR.start(features.shape[1]) if state is None else state
        precisions, pulls = np.ones(len(rows)), signs.copy()
        some = slice(MOST_FITTED)
        with one_thread():
            for round_ in range(ROUNDS + 1):
                if round_:
                    sites = pulls[some] / precisions[some], 1 / precisions[some]
                    parameters = fit_parameters(points[some], *sites, PRIOR, [parameters], STEPS)
                for _ in range(SWEEPS):
                    process = Process(points, pulls / precisions, 1 / precisions, PRIOR, parameters)
                    precisions, pulls = _updated(process, signs, precisions, pulls)
            process = Process(points, pulls / precisions, 1 / precisions, PRIOR, parameters)
        return ClassifierBelief(process, values, state=parameters)


def _updated(process: Process, signs: Array, precisions: Array, pulls: Array) -> tuple[Array, Array]:
    """Each site's precision, and that times its mean. Its cavity is the process's forecast of it from the others."""
    residuals, variances = process.left_out()
    means = pulls / precisions - residuals
    cavities = np.maximum(variances - process.noise_level / precisions, LEAST_PRECISION)
    scales = np.sqrt(1 + cavities)
    margins = signs * means / scales
    ratios = np.exp(-(margins**2) / 2 - log_ndtr(margins)) / np.sqrt(2 * np.pi)
    slopes, bends = signs * ratios / scales, ratios * (margins + ratios) / scales**2
    new_precisions = np.maximum(bends / (1 - bends * cavities), LEAST_PRECISION)
    new_pulls = new_precisions * (means + slopes * cavities) + slopes
    return precisions + DAMPING * (new_precisions - precisions), pulls + DAMPING * (new_pulls - pulls)


@dataclass(frozen=True, eq=False)
class ClassifierBelief:
    process: Process
    values: Array  # the lower and the higher output
    state: Array

    def at(self, features: Array) -> "Chances":
        from drstrat.bo.seeding import one_thread

        with one_thread():
            means, variances = self.process.predict(features, spread=True)
        return Chances(self.values, means / np.sqrt(1 + variances), np.sqrt(variances))


@dataclass(frozen=True, eq=False)
class Chances:
    values: Array
    margins: Array  # of the higher output
    doubts: Array

    def posterior(self, output: Output) -> Posterior:
        low, high = output(self.values)
        higher, lower = chance_of(self.margins), chance_of(-self.margins)
        return Posterior(
            mean=high * higher + low * lower,
            deviation=abs(high - low) * np.sqrt(higher * lower),
            margin=np.sign(high - low) * self.margins if output.is_event else None,
            doubt=self.doubts,
        )

    def left_out(self, output: Output) -> None:
        return None

    def law_of_y(self) -> None:
        return None
