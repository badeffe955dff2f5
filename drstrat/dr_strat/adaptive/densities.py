"""Where to run within a cell: acquisitions that turn the posterior into a density."""

from abc import ABC, abstractmethod

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.regression.base import Posterior
from inner_solvers.arrays import Array


class Density(ABC):
    """Scores the candidate inputs. Within each cell, runs are drawn in proportion to the law times the score.

    The estimate is unbiased whatever the scores are, since a defensive share of the runs ignores them.

    Attributes:
        needs_an_event: whether it reads `Posterior.margin`, and so cannot serve a mean.

    Examples:
        >>> import drstrat
        >>> class Bolder(drstrat.Density):
        ...     def score(self, posterior):
        ...         return posterior.deviation**1.5
        >>> backend = drstrat.AdaptiveDRStrat(density=Bolder())
    """

    needs_an_event = False

    @abstractmethod
    def score(self, posterior: Posterior) -> Array:
        """Say how much a run is wanted at each candidate.

        Args:
            posterior: what is believed of a run at each.

        Returns:
            A number of 0 or more for each candidate. Only ratios within a cell count.
        """


class OptimalDensity(Density):
    """The deviation of g. If the forecast is right, no density gives less variance."""

    def score(self, posterior: Posterior) -> Array:
        return posterior.deviation


class EvenDensity(Density):
    """The input law itself, so that only the shares of the cells and the control variate adapt."""

    def score(self, posterior: Posterior) -> Array:
        return np.ones(len(posterior.mean))


class DoubtDensity(Density):
    """Uncertainty sampling: the deviation of the forecast of Y, whatever the threshold or the noise."""

    def score(self, posterior: Posterior) -> Array:
        return posterior.deviation if posterior.doubt is None else posterior.doubt


class RootChanceDensity(Density):
    """The root of the event's chance, which is best with no control variate (Choe, Byon and Chen, 2015)."""

    needs_an_event = True

    def score(self, posterior: Posterior) -> Array:
        return np.sqrt(np.maximum(posterior.mean, 0))


class MisclassificationDensity(Density):
    """Φ(−U), the chance of the wrong side of the threshold, with the U of AK-MCS (Echard et al., 2011)."""

    needs_an_event = True

    def score(self, posterior: Posterior) -> Array:
        from scipy.special import ndtr

        return ndtr(-np.abs(_margins(posterior)))


class FeasibilityDensity(Density):
    """Expected feasibility (Bichon et al., 2008), with Y measured in its predicted deviations.

    Args:
        width: of the band on each side of the threshold.
    """

    needs_an_event = True

    def __init__(self, width: float = 2.0) -> None:
        self.width = checks.number("density.width", width, least=0.01, most=10)

    def score(self, posterior: Posterior) -> Array:
        """E (width − |Z|)⁺ for Z ~ N(margin, 1), as a second difference of E (Z − a)⁺."""
        margins = -np.abs(_margins(posterior))
        second_difference = (
            _excess(margins + self.width) - 2 * _excess(margins) + _excess(margins - self.width)
        )
        return np.maximum(second_difference, 0)


def _margins(posterior: Posterior) -> Array:
    from scipy.special import ndtri

    if posterior.margin is not None:
        return posterior.margin
    return ndtri(np.clip(posterior.mean, 1e-15, 1 - 1e-15))


def _excess(margins: Array) -> Array:
    """E Z⁺ for Z ~ N(margin, 1)."""
    from scipy.special import ndtr

    return margins * ndtr(margins) + np.exp(-0.5 * margins**2) / np.sqrt(2 * np.pi)


def checked_scores(density: Density, posterior: Posterior) -> tuple[Array, bool]:
    """The scores with their largest at 1, and whether any had to be mended: NaN or below 0 counts as 0."""
    scores = np.asarray(density.score(posterior), dtype=np.float64)
    if scores.shape != posterior.mean.shape:
        raise DrstratError(f"it gave scores of shape {scores.shape} for {len(posterior.mean):,} candidates")
    usable = np.isfinite(scores) & (scores >= 0)
    scores = np.where(usable, scores, 0.0)
    return scores / (scores.max() or 1.0), not usable.all()
