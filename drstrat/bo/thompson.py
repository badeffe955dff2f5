"""Thompson sampling for any surrogate with a joint Gaussian posterior."""

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.models.model import Model
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor


def draw_jointly(model: Model, points: Tensor, count: int) -> Tensor:
    """Draws of the outcome at all the points together: (points, count)."""
    with torch.no_grad():
        belief = model.posterior(points).distribution
        # Close points make the covariance singular, which an eigendecomposition can bear.
        variances, axes = torch.linalg.eigh(belief.covariance_matrix)
        along_axes = variances.clamp_min(0).sqrt()[:, None] * torch.randn(
            len(points), count, dtype=axes.dtype
        )
        return belief.mean[:, None] + axes @ along_axes


class ThompsonSampling(AcquisitionFunction):
    """One joint draw of the outcome on `candidate_set`. Any other point scores as its nearest candidate.

    BoTorch's pathwise sampler would serve only plain Gaussian processes.

    Args:
        model: the fitted surrogate.
        candidate_set: (candidates, dimensions), the points at which to draw.
    """

    def __init__(self, model: Model, candidate_set: Tensor) -> None:
        super().__init__(model)
        self.draw = draw_jointly(model, candidate_set, 1)[:, 0]
        self.candidates = candidate_set

    @t_batch_mode_transform(expected_q=1)
    def forward(self, X: Tensor) -> Tensor:
        """Score points by the draw.

        Args:
            X: (batch, 1, dimensions).

        Returns:
            The draw at the candidate nearest to each point, (batch,).
        """
        nearest = (X - self.candidates).square().sum(dim=-1).argmin(dim=-1)
        return self.draw[nearest]
