"""A model as BoTorch's entropy searches must see it.

They reach past `posterior`. GIBBON calls the model itself, which skips its transforms. Joint entropy search
transforms its optima before the model does so again. GIBBON and predictive entropy search take `train_inputs`
for points that may be the optimum, though those are already transformed, and may break a constraint.
"""

from typing import Any

import torch
from botorch.acquisition.joint_entropy_search import qJointEntropySearch
from botorch.acquisition.max_value_entropy_search import MaxValueBase
from botorch.acquisition.predictive_entropy_search import qPredictiveEntropySearch
from botorch.models.model import Model
from torch import Tensor

ENTROPY_SEARCHES = (MaxValueBase, qJointEntropySearch, qPredictiveEntropySearch)


def model_for(factory: Any, model: Model, baseline: Tensor) -> Model:
    """`model` itself, unless `factory` is an entropy search that would misread it."""
    if not (isinstance(factory, type) and issubclass(factory, ENTROPY_SEARCHES)):
        return model
    is_transformed = hasattr(model, "input_transform") or hasattr(model, "outcome_transform")
    inputs = getattr(model, "train_inputs", [None])[0]
    is_baseline = isinstance(inputs, Tensor) and torch.equal(inputs, baseline)
    return model if is_baseline and not is_transformed else PosteriorView(model, baseline)


class PosteriorView(Model):
    """`model` with its transforms out of sight, and with `baseline` for its `train_inputs`."""

    def __init__(self, model: Model, baseline: Tensor) -> None:
        super().__init__()
        self.model = model
        self.train_inputs = (baseline,)
        self._is_ensemble = getattr(model, "_is_ensemble", False)

    def __getattr__(self, name: str) -> Any:
        """Anything else, such as the likelihood that a user's subclass reads, is the model's own."""
        model = super().__getattr__("model")
        return model if name == "model" else getattr(model, name)

    @property
    def num_outputs(self) -> int:
        return self.model.num_outputs

    @property
    def batch_shape(self) -> torch.Size:
        return self.model.batch_shape

    def posterior(self, X: Tensor, *arguments: Any, **options: Any) -> Any:
        return self.model.posterior(X, *arguments, **options)

    def transform_inputs(self, X: Tensor, input_transform: Any = None) -> Tensor:
        return X

    def train(self, mode: bool = True) -> "PosteriorView":
        """`Model.train` would transform this view's `train_inputs`."""
        self.model.train(mode)
        return self

    def eval(self) -> "PosteriorView":
        return self.train(False)

    def forward(self, X: Tensor) -> Any:
        return self.model.posterior(X).distribution

    def condition_on_observations(self, X: Tensor, Y: Tensor, **options: Any) -> Model:
        return self.model.condition_on_observations(X, Y, **options)

    def fantasize(self, X: Tensor, *arguments: Any, **options: Any) -> Model:
        return self.model.fantasize(X, *arguments, **options)
