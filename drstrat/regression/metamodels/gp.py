"""A Gaussian process, for outputs in which many inputs interact."""

from functools import partial

import numpy as np

from drstrat.helpers import checks
from drstrat.regression.metamodels.base import Fit, Metamodel
from inner_solvers.arrays import Array

USUAL_LENGTH = 2  # times the root of the inputs, as the distances between scores grow
LOG_LENGTH_DEVIATION = 1.5  # a wide prior, so that an input without effect can drop out
LEAST_LENGTH = 0.05  # anything shorter would only follow the noise


class GPMetamodel(Metamodel):
    """A Matérn 5/2 kernel with a length scale for each input, fitted by marginal likelihood.

    Args:
        points: the most runs to fit, drawn at random. The others only measure the error.
        iterations: of L-BFGS on the hyperparameters.

    Examples:
        >>> import numpy as np, drstrat
        >>> scores = np.linspace(-2, 2, 20)[:, None]
        >>> fit = drstrat.GPMetamodel().fit(scores, np.sin(scores[:, 0]), np.random.default_rng(0))
        >>> fit.predict(np.array([[1.0]])).round(2).tolist()  # sin 1
        [0.84]
    """

    def __init__(self, *, points: int = 400, iterations: int = 30) -> None:
        self.points = checks.whole("metamodel.points", points, least=10, most=5000)
        self.iterations = checks.whole("metamodel.iterations", iterations, least=1, most=10_000)

    def fit(self, scores: Array, outputs: Array, rng: np.random.Generator) -> Fit:
        """Fit the process to the runs so far.

        Args:
            scores: (runs, inputs), each input as a normal score.
            outputs: one for each run, of order 1.
            rng: draws the runs to fit, if there are more than `points`.

        Returns:
            The posterior mean, and each run's error under a prediction made without it.
        """
        import torch

        from drstrat.bo import models

        rows = rng.permutation(len(scores))[: self.points]
        inputs = scores.shape[1]
        length = USUAL_LENGTH * inputs**0.5
        kernel = models.build_kernel(
            "matern52",
            inputs,
            first_length=length,
            length_prior=(np.log(length), LOG_LENGTH_DEVIATION),
            least_length=LEAST_LENGTH,
        )
        model = models.build_gp(torch.from_numpy(scores[rows]), torch.from_numpy(outputs[rows]), kernel)
        models.fit_gp(model, self.iterations, retry=False)
        predictions = models.predict_means(model, scores)
        predictions[rows] = models.predict_left_out(model)
        return Fit(partial(models.predict_means, model), outputs - predictions)
