"""Two acquisitions whose verdicts are known beforehand. docs/evidence/search.md has the command."""

import torch
from botorch.acquisition import LogExpectedImprovement, PosteriorMean


class Worst(PosteriorMean):
    """It goes where the model expects the least."""

    def forward(self, X: torch.Tensor) -> torch.Tensor:
        return -super().forward(X)


class Twin(LogExpectedImprovement):
    """Log EI with a jitter of 1%, so that its searches part from log_ei's, and yet are no better or worse."""

    def forward(self, X: torch.Tensor) -> torch.Tensor:
        scores = super().forward(X)
        return scores + 0.01 * torch.randn_like(scores)
