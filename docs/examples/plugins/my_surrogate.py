import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from gpytorch.mlls import ExactMarginalLogLikelihood

import drstrat
from drstrat.dr_strat.outer.cube import to_cube


class StockGP(drstrat.Surrogate):
    name = "stock_gp"

    def fit(self, history):
        points = to_cube(history.allocations, history.space)
        scores = -torch.as_tensor(history.values).log().unsqueeze(-1)  # larger is better
        model = SingleTaskGP(points, scores, torch.full_like(scores, 1e-4))
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        return model
