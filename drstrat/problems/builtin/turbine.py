"""The wind turbine case study, with a formula standing in for TurbSim and FAST."""

from functools import partial

import numpy as np

from drstrat.helpers import checks
from drstrat.helpers.notes import Kind, Note
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.output import Output
from drstrat.simulators.formula import NormalResponse
from inner_solvers.arrays import Array
from inner_solvers.families import NamedFamily

STAND_IN = (
    "The simulator is a stand-in: a formula shaped like a blade's tip deflection, not TurbSim and FAST."
)


def wind(threshold: float = 3.15) -> DiscreteProblem:
    """The wind case of Baik, Byon and Ko (section 5.3): two shifted Rayleigh models on 220 speeds, in 22 strata.

    The input models are the paper's. The simulator is a stand-in formula, and every result says so.

    Args:
        threshold: the probability that the blade's tip deflection exceeds it is estimated.

    Returns:
        The problem, with its simulator, a budget of 1,000 and a size for each ambiguity set that needs one.
    """
    support = (30 + np.arange(220)[:, None]) / 10  # 3.0 to 24.9 m/s
    rayleigh = partial(_shifted_rayleigh, support[:, 0])
    in_scipy = {"loc": ("shift", 1.0), "scale": ("mean", np.sqrt(2 / np.pi))}
    laws = {"model_1": (9.0, 1.5), "model_2": (11.0, -0.5)}  # mean, shift
    response = NormalResponse(_tip_deflection, _tip_scatter, stand_in=STAND_IN)
    output = Output(above=checks.number("problem.threshold", threshold))
    problem = DiscreteProblem(
        name="wind",
        input_names=["wind_speed"],
        support=support,
        strata=1 + np.arange(220) // 10,
        mean=response.chance_above(threshold, support),
        models={name: rayleigh(*law) for name, law in laws.items()},
        simulator=response,
        output=output,
        budget=1000,
        min_per_stratum=1,
        sizes={
            "l2": {"radius": 0.01},
            "wasserstein": {"radius": 0.025},
            "total_variation": {"radius": 0.01},
            "chi2": {"radius": 0.02},
            "kl": {"radius": 0.01},
            "parametric": {
                "family": NamedFamily(rayleigh, "rayleigh", support[:, 0], in_scipy),
                "box": [{"mean": (m - 0.5, m + 0.5), "shift": (s - 0.5, s + 0.5)} for m, s in laws.values()],
            },
        },
    )
    problem.notes.append(Note(STAND_IN, Kind.STAND_IN))  # its moments come from the stand-in too
    return problem


def _shifted_rayleigh(speeds: Array, mean: Array | float, shift: Array | float) -> Array:
    """Equation 4.9, with the scale mean · √(2/π)."""
    excess = np.maximum(speeds - shift, 0.0)
    return excess * np.exp(-np.pi / 4 * (excess / mean) ** 2)


def _tip_deflection(inputs: Array) -> Array:
    return 2.2 + 0.8 * np.exp(-(((inputs[:, 0] - 20) / 9) ** 2))


def _tip_scatter(inputs: Array) -> float:
    return 0.22
