"""The forecasters beside the default one, among them the one that takes another library's model."""

from collections.abc import Callable
from typing import Any

from drstrat.helpers import checks
from drstrat.helpers.plugins import imported
from drstrat.regression.base import Regressor
from drstrat.regression.forecaster import RegressingForecaster
from drstrat.regression.gaussian import GPRegressor


class ModelForecaster(RegressingForecaster):
    """Any BoTorch model or scikit-learn regressor. drstrat calibrates its errors and tails on held-out runs.

    It is given at most 1,500 runs, with inputs in about the unit cube and outputs of mean 0 and variance 1.

    Args:
        model: a class, a function, or the dotted name of one. A BoTorch class is built from `train_X` and `train_Y`,
            and then fitted. A function takes those two, and returns anything with a `posterior`. A class that has
            `predict` is used as scikit-learn's are.
        **settings: further arguments for `model`.

    Examples:
        >>> import drstrat
        >>> forecaster = drstrat.ModelForecaster("botorch.models.SingleTaskGP")
        >>> backend = drstrat.AdaptiveDRStrat(forecaster=forecaster)
    """

    is_plug_in = True

    def __init__(self, model: Callable[..., Any] | str, **settings: Any) -> None:
        self.model = imported(model, f"The forecaster's model {model}")
        self.settings = settings

    @property
    def name(self) -> str:
        """That of its model."""
        return str(getattr(self.model, "__name__", self.model))

    def _regressor(self, *, try_smooth: bool) -> Regressor:
        from drstrat.regression.outside import OutsideRegressor

        return OutsideRegressor(self.model, self.settings)


class SparseForecaster(RegressingForecaster):
    """For many inputs of which few matter. A sparse prior finds those, and the default process is fitted to them."""

    def _regressor(self, *, try_smooth: bool) -> Regressor:
        from drstrat.regression.sparse import SparseRegressor

        return SparseRegressor(GPRegressor(try_smooth=try_smooth))


class VariationalForecaster(RegressingForecaster):
    """For budgets of thousands of runs. It learns from them all, at a cost that is linear in their number.

    Args:
        inducing: how many of the runs carry the fitted function. More follow finer detail, and take longer.
    """

    def __init__(self, inducing: int = 400) -> None:
        self.inducing = checks.whole("forecaster.inducing", inducing, least=30, most=1500)

    def _regressor(self, *, try_smooth: bool) -> Regressor:
        from drstrat.regression.variational import VariationalRegressor

        return VariationalRegressor(GPRegressor(try_smooth=try_smooth), self.inducing)


class ClassifierForecaster(RegressingForecaster):
    """For an output that takes two values, a pass and a fail: a Gaussian process classifier."""

    def _regressor(self, *, try_smooth: bool) -> Regressor:
        from drstrat.regression.classifier import Classifier

        return Classifier()
