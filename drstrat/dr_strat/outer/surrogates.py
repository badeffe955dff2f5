"""The models of v(n) that a Bayesian search can use. PyTorch loads only when one is fitted."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from drstrat import checks
from drstrat.dr_strat.outer.history import History

if TYPE_CHECKING:
    from botorch.models.model import Model

KERNELS = ("matern32", "matern52", "rbf")


class Surrogate(ABC):
    """A model of the worst-case variance v(n), for `BayesianSearch`. A subclass sets `name` and writes `fit`.

    `drstrat.testing.check_surrogate` tests one.
    """

    name: str
    uses_cuts = False  # if so, the search also takes its starts from the cuts

    @abstractmethod
    def fit(self, history: History) -> "Model":
        """Model the evaluations so far.

        Args:
            history: the allocations evaluated, their values of v, and the cuts. Leave it unchanged.

        Returns:
            A BoTorch model on the unit cube of `to_cube`, whose outcome is larger where v is lower.
        """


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
