from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from gpytorch.mlls import ExactMarginalLogLikelihood

import drstrat


class StockGP(drstrat.Surrogate):
    name = "stock_gp"

    def fit_cube(self, points, outcomes, noise):  # larger outcomes are better
        model = SingleTaskGP(points, outcomes, noise)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        return model
