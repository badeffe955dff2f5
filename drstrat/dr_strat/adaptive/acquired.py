"""A BoTorch acquisition function as the density of adaptive DR-strat."""

from collections.abc import Callable
from typing import Any

import numpy as np

from drstrat.bo.acquisition import Acquisition
from drstrat.dr_strat.adaptive.densities import Density
from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.regression.base import Posterior
from inner_solvers.arrays import Array, IntArray

REFERENCE_POINTS = 128
CHUNK = 64  # candidates at a time, since an acquisition may copy the model for each
MARGIN_REACH = (
    6.0  # beyond this many deviations from the threshold, a margin no longer tells candidates apart
)


class AcquisitionDensity(Density):
    """Draws runs where a BoTorch acquisition function is high.

    The acquisition is evaluated at some of the candidates, and each other takes the value of the nearest. A candidate's
    score is its value above the least; for an acquisition that works in logarithms, it is the exponential.

    Args:
        acquisition: its class or dotted name, or an `Acquisition`. Its constructor is given whichever of `model`,
            `best_f`, `X_baseline`, `bounds`, `candidate_set`, `mc_points` and `mc_margins` it names. The `mc_points`
            lie where g is in most doubt, and their margins are in the model's deviations beyond the threshold.
        points: at how many candidates it is evaluated before each batch.
        power: the scores are raised to it. A higher one crowds the runs around the acquisition's peaks.
        **settings: further arguments for the acquisition.

    Examples:
        >>> import drstrat
        >>> density = drstrat.AcquisitionDensity("botorch.acquisition.qNegIntegratedPosteriorVariance")
        >>> backend = drstrat.AdaptiveDRStrat(density=density)
    """

    is_plug_in = True

    def __init__(
        self,
        acquisition: Acquisition | Callable[..., Any] | str,
        *,
        points: int = 256,
        power: float = 1.0,
        **settings: Any,
    ) -> None:
        if isinstance(acquisition, Acquisition):
            settings, acquisition = acquisition.settings | settings, acquisition.factory
        self.acquisition = Acquisition(acquisition, **settings)
        self.points = checks.whole("density.points", points, least=8, most=2**16)
        self.power = checks.number("density.power", power, least=0.01, most=100)
        self.needs_an_event = self.acquisition.takes("mc_margins")

    @property
    def name(self) -> str:
        """That of its acquisition."""
        return self.acquisition.name.rpartition(".")[2]

    def score(self, posterior: Posterior) -> Array:
        from scipy.spatial import KDTree

        if posterior.model is None or posterior.scores is None:
            raise DrstratError("an acquisition needs a BoTorch model, and this forecaster has none")
        rng = np.random.default_rng(0)  # the pool is random already
        doubts = posterior.deviation + np.finfo(float).tiny
        rows = _some(doubts / doubts.sum() + 1 / len(doubts), self.points, rng)
        values, is_logarithm = self._values(posterior, rows, _some(doubts, REFERENCE_POINTS, rng), rng)
        scores = np.exp(values - values.max()) if is_logarithm else values - values.min()
        places = posterior.scores / (posterior.scores.std() or 1.0)
        if posterior.margin is not None:  # a level set is thin, and near points may lie on both sides of it
            places = np.column_stack([places, np.clip(posterior.margin, -MARGIN_REACH, MARGIN_REACH)])
        return (scores[KDTree(places[rows]).query(places)[1]] / (scores.max() or 1.0)) ** self.power

    def _values(
        self, posterior: Posterior, rows: IntArray, references: IntArray, rng: np.random.Generator
    ) -> tuple[Array, bool]:
        """The acquisition at those rows, and whether it is a logarithm."""
        import torch

        from drstrat.bo.maximize import score_candidates
        from drstrat.bo.seeding import seeded
        from drstrat.bo.supplies import Evaluations, gather_arguments

        model, points = posterior.model, torch.tensor(posterior.scores)
        fitted_to = getattr(model, "model", model)  # a variational model keeps its runs one level down
        with seeded(rng), torch.no_grad():
            past = Evaluations(fitted_to.train_inputs[0], fitted_to.train_targets[:, None])
            supplies = {
                **gather_arguments(model, past, points[rows]),
                "bounds": torch.stack(points.aminmax(dim=0)),
                "mc_points": points[references],
                "mc_margins": None
                if posterior.margin is None
                else torch.tensor(posterior.margin[references]),
            }
            acquisition = self.acquisition.build(supplies)
            values = torch.cat(
                [score_candidates(acquisition, supplies, part)[1] for part in points[rows].split(CHUNK)]
            )
        return values.numpy(), bool(getattr(acquisition, "_log", False))


def _some(weights: Array, count: int, rng: np.random.Generator) -> IntArray:
    """Different rows, each the likelier the more it weighs."""
    return np.argsort(np.log(rng.standard_exponential(len(weights))) - np.log(weights))[:count]
