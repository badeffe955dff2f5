"""The models of v(n) that a Bayesian search can use. PyTorch loads only when one is fitted."""

from typing import TYPE_CHECKING

from drstrat.dr_strat.outer.history import History
from drstrat.helpers import checks

if TYPE_CHECKING:
    from botorch.models.model import Model
    from torch import Tensor

KERNELS = ("matern32", "matern52", "rbf")


class Surrogate:
    """A model of a search's objective. A subclass sets `name`, and writes `fit_cube`, `fit` or both.

    `fit_cube` serves every search. `fit` serves only that over allocations, and can see its cuts.
    `drstrat.testing.check_surrogate` tests one.
    """

    name: str
    uses_cuts = False  # if so, the search also takes its starts from the cuts

    def fit(self, history: History) -> "Model":
        """Model the worst-case variance v(n) from the allocations evaluated. By default, through `fit_cube`.

        Args:
            history: the allocations evaluated, their values of v, and the cuts. Leave it unchanged.

        Returns:
            A BoTorch model on the unit cube of `to_cube`, whose outcome is larger where v is lower.
        """
        import torch

        from drstrat.dr_strat.outer.cube import to_cube

        outcomes = -torch.tensor(history.values).log()[:, None]
        return self.fit_cube(to_cube(history.allocations, history.space), outcomes, None)

    def fit_cube(self, points: "Tensor", outcomes: "Tensor", noise: "Tensor | None") -> "Model":
        """Model any objective. By default, by a Gaussian process.

        Args:
            points: those evaluated, in the unit cube: (evaluations, dimensions).
            outcomes: larger where better: (evaluations, 1).
            noise: the variance of each outcome, or None if it is not known.

        Returns:
            A BoTorch model whose outcome rises with `outcomes`, in any units.
        """
        from drstrat.bo.models import fit_cube_gp

        return fit_cube_gp(points, outcomes, noise, getattr(self, "kernel", "matern52"))


class CutSurrogate(Surrogate):
    """log v = log L + z², where L is the cuts' envelope and z a Gaussian process that is 0 where evaluated.

    Args:
        kernel: z's: "matern32", "matern52" or "rbf".
    """

    name = "cut_informed"
    uses_cuts = True

    def __init__(self, kernel: str = "matern52") -> None:
        self.kernel = checks.choice("surrogate.kernel", kernel, KERNELS)

    def fit(self, history: History) -> "Model":
        """z's length and amplitude are chosen by leaving each evaluation out in turn."""
        from drstrat.dr_strat.outer.cut_model import CutModel

        return CutModel(history, self.kernel)


class CutGP(CutSurrogate):
    """The cuts' envelope as the mean of a true Gaussian process, for acquisitions that need one."""

    def fit(self, history: History) -> "Model":
        from drstrat.dr_strat.outer.cut_model import CutModel

        return CutModel(history, self.kernel).as_gaussian_process(self.kernel)


class GaussianProcess(Surrogate):
    """A plain Gaussian process on the values alone, as in the paper.

    Args:
        kernel: "matern32", "matern52" or "rbf". The roughest suits the kinks of a maximum.
        inputs: what the kernel sees of the allocation: "log", "root" or "linear".
        outcome: what is modelled of the variance: "log", "reciprocal" or "linear".
    """

    name = "gp"

    def __init__(self, kernel: str = "matern32", inputs: str = "log", outcome: str = "log") -> None:
        self.kernel = checks.choice("surrogate.kernel", kernel, KERNELS)
        self.inputs = checks.choice("surrogate.inputs", inputs, ("log", "root", "linear"))
        self.outcome = checks.choice("surrogate.outcome", outcome, ("log", "reciprocal", "linear"))

    def fit(self, history: History) -> "Model":
        """The kernel is fitted by marginal likelihood."""
        from drstrat.dr_strat.outer.gp_model import fit_plain_model

        return fit_plain_model(history, self.kernel, self.inputs, self.outcome)
