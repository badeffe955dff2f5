"""What is compared: an acquisition with its surrogate, or a control that needs neither."""

from dataclasses import dataclass

from drstrat.bo.acquisition import Acquisition
from drstrat.dr_strat.outer.surrogates import Surrogate

OWN = "acquisition"  # a job's name for its own contender, which the verdict names by the sweep's keys
RANDOM, LOCAL_SEARCH, CUTTING_PLANE = CONTROLS = ("random", "local_search", "cutting_plane")
FAILED = "failed"  # the source of a step at which the acquisition raised, and a random point was taken


@dataclass(frozen=True)
class Bayesian:
    acquisition: Acquisition
    surrogate: Surrogate
    batch_size: int = 1


Contender = Bayesian | str


@dataclass(frozen=True)
class Evaluation:
    value: float  # the true one, even if the search saw it with noise
    seconds: float  # since the search began
    source: str
