"""The models of v(n) that a Bayesian search can use. PyTorch loads only when one is fitted."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from drstrat import checks
from drstrat.dr_strat.outer.history import History

if TYPE_CHECKING:
    from botorch.models.model import Model

KERNELS = ("matern32", "matern52", "rbf")


class Surrogate(ABC):
    name: str
    uses_cuts = False  # if so, the search also takes its starts from the cuts

    @abstractmethod
    def fit(self, history: History) -> "Model":
        """A BoTorch model on the unit cube of `cube.py`, whose outcome is larger where v is lower."""


class CutSurrogate(Surrogate):
    """log v = log L + z², where L is the cuts' envelope and z a Gaussian process that is 0 where evaluated."""

    name = "cut_informed"
    uses_cuts = True

    def __init__(self, kernel: str = "matern52") -> None:
        self.kernel = checks.choice("surrogate.kernel", kernel, KERNELS)

    def fit(self, history: History) -> "Model":
        from drstrat.dr_strat.outer.cut_model import CutModel

        return CutModel(history, self.kernel)


class GaussianProcess(Surrogate):
    """A plain Gaussian process on the values alone, as in the paper.

    `inputs` is what the kernel sees (`log`, `root` or `linear` in n), and `outcome` what it models.
    """

    name = "gp"

    def __init__(self, kernel: str = "matern32", inputs: str = "log", outcome: str = "log") -> None:
        self.kernel = checks.choice("surrogate.kernel", kernel, KERNELS)
        self.inputs = checks.choice("surrogate.inputs", inputs, ("log", "root", "linear"))
        self.outcome = checks.choice("surrogate.outcome", outcome, ("log", "reciprocal", "linear"))

    def fit(self, history: History) -> "Model":
        from drstrat.dr_strat.outer.gp_model import fit_gp

        return fit_gp(history, self.kernel, self.inputs, self.outcome)
