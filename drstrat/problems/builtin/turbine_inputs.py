"""The wind case of Park, Byon, Ko and Shashaani (2024): their input laws, and a stand-in response."""

from typing import Any

import numpy as np

from drstrat.problems.builtin.turbine import STAND_IN
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.output import Output
from drstrat.problems.study import study
from drstrat.simulators.formula import NormalResponse
from inner_solvers.arrays import Array


def wind_3d(threshold: float | None = 2.45) -> ContinuousProblem:
    """Wind speed, with turbulence intensity and shear that depend on it.

    Args:
        threshold: the probability of Y > `threshold` is estimated. None means the mean of Y.

    Returns:
        The problem, with its stand-in simulator and a budget of 2,600.
    """
    return _case("wind_3d", {}, threshold)


def wind_5d(threshold: float | None = 2.45) -> ContinuousProblem:
    """The inputs of `wind_3d`, with the wind's vertical angle and the surface roughness.

    Args:
        threshold: the probability of Y > `threshold` is estimated. None means the mean of Y.

    Returns:
        The problem, with its stand-in simulator and a budget of 2,600.
    """
    from scipy import stats

    more = {
        "angle": stats.truncnorm(-10 / 3, 10 / 3, 0, 3),
        "roughness": stats.truncnorm(-20, 20, 0.03, 0.001),
    }
    return _case("wind_5d", more, threshold)


def wind_site(threshold: float | None = 2.45) -> DiscreteProblem:
    """The turbine of `wind_3d` as a study, whose wind speed has three input models.

    Args:
        threshold: the probability of Y > `threshold` is estimated. None means the mean of Y.

    Returns:
        The problem, with turbulence and shear as other inputs, its stand-in simulator and a budget of 500.
    """
    means = {"inland": 7.5, "coast": 8.5, "offshore": 10.0}
    problem = study(
        name="wind_site",
        input={"name": "speed", "low": 3, "high": 25, "step": 1, "strata": 8},
        models={name: {"family": "rayleigh", "mean": mean, "radius": 0.03} for name, mean in means.items()},
        other_inputs={"turbulence": _turbulence, "shear": _shear},
        output=Output(above=threshold),
    )
    problem.simulator = NormalResponse(_tip_deflection, _tip_scatter, stand_in=STAND_IN)
    problem.budget = 500
    return problem


def _case(name: str, more: dict[str, Any], threshold: float | None) -> ContinuousProblem:
    from scipy import stats

    scale = 20 / np.sqrt(np.pi)  # a Rayleigh law of mean 10 is the Weibull law of shape 2 with this scale
    speed = stats.truncweibull_min(2, 3 / scale, 25 / scale, scale=scale)
    return ContinuousProblem(
        name=name,
        inputs={"speed": speed, "turbulence": _turbulence, "shear": _shear, **more},
        simulator=NormalResponse(_tip_deflection, _tip_scatter, stand_in=STAND_IN),
        output=Output(above=threshold),
        budget=2600,
    )


def _turbulence(speed: Array) -> Any:
    """Lognormal, with the mean of IEC class B and a deviation of 0.05."""
    from scipy import stats

    mean = 0.14 * (0.75 * speed + 5.6) / speed
    variance = np.log1p((0.05 / mean) ** 2)
    return stats.lognorm(np.sqrt(variance), scale=mean * np.exp(-variance / 2))


def _shear(speed: Array) -> Any:
    """The paper prints the deviation's constant as −0.13, which would make it negative everywhere."""
    from scipy import stats

    mean = np.polyval([2.63e-4, -1.09e-2, 0.1285, -0.132], speed)
    return stats.norm(mean, np.polyval([7.767e-5, -3.43e-3, 0.034, 0.13], speed))


def _tip_deflection(x: Array) -> Array:
    """Thrust that levels off at rated speed, and gusts that grow with speed × turbulence."""
    speed, turbulence, shear = x.T[:3]
    deflection = 1.55 * np.tanh((speed / 9) ** 2) + 0.17 * speed * turbulence + 0.012 * speed * shear
    return deflection if x.shape[1] == 3 else deflection + 0.006 * x[:, 3] + 3 * (x[:, 4] - 0.03)


def _tip_scatter(x: Array) -> Array:
    return 0.04 + 0.025 * x[:, 0] * x[:, 1]
