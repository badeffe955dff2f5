"""A look-ahead acquisition for the level set on which the output meets a threshold."""

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.models.model import Model
from botorch.utils.transforms import t_batch_mode_transform
from scipy.special import ndtr, owens_t
from torch import Tensor

CHUNK = 256


class LevelSetLookAhead(AcquisitionFunction):
    """How much one run is expected to lessen the doubt about which side of the threshold the `mc_points` lie on.

    This is stepwise uncertainty reduction (Bect et al., 2012). A point whose mean lies a deviations from the threshold
    has the doubt p (1 − p), with p = Φ(a). After a run whose output has the correlation ρ with it, that is expected to
    be 2 T(a, √((1 − ρ²) / (1 + ρ²))), with Owen's T. It has no gradient, so it only scores given points.

    Args:
        model: a fitted model of one output, with a normal posterior.
        mc_points: (points, inputs), which stand for the inputs that matter.
        mc_margins: for each of them, its a.
    """

    def __init__(self, model: Model, mc_points: Tensor, mc_margins: Tensor) -> None:
        super().__init__(model)
        self._points, self._margins = mc_points, mc_margins.numpy()

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        """Score each of the (batch, 1, inputs) points `X`."""
        return torch.cat([self._reductions(part) for part in X.squeeze(-2).split(CHUNK)])

    def _reductions(self, points: Tensor) -> Tensor:
        count = len(points)
        joint = self.model.posterior(torch.cat([points, self._points])).distribution.covariance_matrix
        with_noise = self.model.posterior(points, observation_noise=True).variance
        squares = (
            (joint[:count, count:] ** 2 / (with_noise * joint.diagonal()[count:])).nan_to_num().clamp(0, 1)
        )
        slopes = np.sqrt((1 - squares.numpy(force=True)) / (1 + squares.numpy(force=True)))
        now = ndtr(self._margins) * ndtr(-self._margins)
        return torch.tensor(np.mean(now - 2 * owens_t(self._margins, slopes), axis=1))
