"""A regression from BoTorch or scikit-learn. It gives a mean and perhaps a variance; the calibration is done here."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from drstrat.errors import PluginError
from drstrat.regression.calibration import CalibratedPrediction, Calibration
from drstrat.regression.gaussian import MOST_POINTS
from drstrat.regression.warp import Warp
from inner_solvers.arrays import Array

FOLDS = 4
REACH = 4.0  # features within this of 0 fill the unit cube, for which BoTorch's priors are made
LEAST_NOISE_SHARE = 0.05  # of the held-out variance, even if the model's own doubt would explain it all
CHUNK = 256
FIT_STEPS = 60


class Fitted(NamedTuple):
    predict: Callable[[Array], tuple[Array, Array]]  # the mean, and the variance of that mean
    model: Any = None  # if it is BoTorch's


@dataclass(frozen=True, eq=False)
class OutsideRegressor:
    factory: Callable[..., Any]
    settings: Mapping[str, Any]

    def fit(self, features: Array, outputs: Array, state: Any, rng: np.random.Generator) -> "OutsideBelief":
        from drstrat.bo.seeding import seeded
        from drstrat.regression.varying_noise import ScatterShape

        rows, warp = rng.permutation(len(outputs))[:MOST_POINTS], Warp.of(outputs)
        points, warped = _in_the_cube(features[rows]), warp(outputs[rows])
        center, unit = float(warped.mean()), float(warped.std()) or 1.0
        targets = (warped - center) / unit
        with seeded(rng):
            whole = self._fitted(points, targets, None, rng)
            means, doubts = np.empty((2, len(rows)))
            for fold in range(FOLDS):
                is_held = np.arange(len(rows)) % FOLDS == fold
                others = self._fitted(points[~is_held], targets[~is_held], whole.model, rng)
                means[is_held], doubts[is_held] = _checked(others, points[is_held])
            squares = max(float(np.mean((targets - means) ** 2)), np.finfo(float).eps ** 2)
            noise = max(squares - float(doubts.mean()), LEAST_NOISE_SHARE * squares)
            shape = ScatterShape(
                features[rows], (targets - means) / np.sqrt(doubts + noise), None, refits=True
            )
            deviations = np.sqrt(doubts + noise * shape(features[rows]))
        in_order = np.argsort(rows)
        calibration = Calibration(
            warp,
            outputs,
            levels=(center + unit * means)[in_order],
            deviations=unit * deviations[in_order],
            errors=((targets - means) / deviations)[in_order],
        )
        return OutsideBelief(whole, lambda at: noise * shape(at), center, unit, calibration)

    def _fitted(self, points: Array, targets: Array, like: Any, rng: np.random.Generator) -> Fitted:
        """`like` is the BoTorch model of all the runs, whose kernel one of fewer runs may take over."""
        if inspect.isclass(self.factory) and hasattr(self.factory, "predict"):
            takes_a_seed = "random_state" in inspect.signature(self.factory).parameters
            seeds = {"random_state": int(rng.integers(2**31))} if takes_a_seed else {}
            regressor: Any = self.factory(**{**seeds, **self.settings})
            regressor.fit(points, targets)
            return Fitted(lambda at: (np.ravel(regressor.predict(at)), np.zeros(len(at))))
        return _fitted_in_botorch(self.factory, self.settings, points, targets, like)


@dataclass(frozen=True, eq=False)
class OutsideBelief:
    fitted: Fitted
    noises: Callable[[Array], Array]
    center: float  # these two take the model's targets to the warp's units
    unit: float
    calibration: Calibration

    state = None

    def at(self, features: Array) -> CalibratedPrediction:
        from drstrat.bo.seeding import seeded

        points = _in_the_cube(features)
        with seeded(np.random.default_rng(0)):
            (means, doubts), noises = _checked(self.fitted, points), self.noises(features)
        model = self.fitted.model
        return CalibratedPrediction(
            self.calibration,
            levels=self.center + self.unit * means,
            deviations=self.unit * np.sqrt(doubts + noises),
            noises=self.unit * np.sqrt(noises),
            extras={} if model is None else {"doubt": np.sqrt(doubts), "model": model, "scores": points},
        )


def _in_the_cube(features: Array) -> Array:
    return (features / REACH + 1) / 2


def _checked(fitted: Fitted, points: Array) -> tuple[Array, Array]:
    means, variances = fitted.predict(points)
    if means.shape != (len(points),) or not np.isfinite([means, variances]).all():
        raise PluginError(f"it must give one finite mean and variance for each of {len(points):,} points")
    return means, np.maximum(variances, 0)


def _fitted_in_botorch(
    factory: Callable[..., Any], settings: Mapping[str, Any], points: Array, targets: Array, like: Any
) -> Fitted:
    """A class is built and then fitted. A function returns its model ready."""
    import torch

    model = factory(torch.tensor(points), torch.tensor(targets)[:, None], **settings)
    if not hasattr(model, "posterior"):
        raise PluginError(
            f"it gave a {type(model).__name__}, which has no posterior. Name a BoTorch model or a scikit-learn "
            "regressor"
        )
    if inspect.isclass(factory):
        _train(model, like)

    def predict(at: Array) -> tuple[Array, Array]:
        with torch.no_grad():
            parts = [model.posterior(part) for part in torch.tensor(at).split(CHUNK)]
            # A fully Bayesian model has a posterior for each draw of its kernel, and their mixture beside them.
            means = torch.cat([getattr(each, "mixture_mean", each.mean).flatten() for each in parts])
            variances = torch.cat(
                [getattr(each, "mixture_variance", each.variance).flatten() for each in parts]
            )
        return means.double().numpy(), variances.double().numpy()

    return Fitted(predict, model)


def _train(model: Any, like: Any) -> None:
    """By the routine that BoTorch has for its kind. A model of no known kind has fitted itself when it was built."""
    from botorch.fit import fit_fully_bayesian_model_nuts
    from botorch.models.approximate_gp import ApproximateGPyTorchModel
    from botorch.optim.fit import fit_gpytorch_mll_scipy
    from botorch.utils.transforms import is_fully_bayesian
    from gpytorch.mlls import ExactMarginalLogLikelihood, VariationalELBO
    from gpytorch.models import ExactGP

    options = {"maxiter": FIT_STEPS}
    if is_fully_bayesian(model):
        fit_fully_bayesian_model_nuts(model, disable_progbar=True)
    elif isinstance(model, ExactGP) and like is not None and _shapes(model) == _shapes(like):
        for own, fitted in zip(model.parameters(), like.parameters(), strict=True):
            own.data.copy_(fitted.data)
    elif isinstance(model, ExactGP):
        fit_gpytorch_mll_scipy(ExactMarginalLogLikelihood(model.likelihood, model).train(), options=options)
    elif isinstance(model, ApproximateGPyTorchModel):
        bound = VariationalELBO(model.likelihood, model.model, num_data=len(model.model.train_targets))
        fit_gpytorch_mll_scipy(bound.train(), options=options)
    getattr(model, "eval", lambda: None)()


def _shapes(model: Any) -> dict[str, Any]:
    return {name: each.shape for name, each in model.named_parameters()}
