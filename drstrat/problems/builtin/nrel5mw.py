"""The NREL 5 MW turbine's loads at one site, or at every position of a farm."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.problems.builtin.wakes import farm_models
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.output import Output, as_output
from drstrat.simulators.base import Simulator
from drstrat.simulators.nrel5mw.deck import BLADES
from drstrat.simulators.nrel5mw.simulator import NREL5MW, USUAL_SECONDS
from drstrat.simulators.replay import Replay

SHIPPED_RUNS = Path(__file__).with_name("nrel5mw_runs.csv")  # made by experiments/turbine/make_table.py
SECONDS_PER_YEAR = 365.25 * 24 * 3600
USUAL_BUDGET = 200
TIP = [f"tip_{blade}" for blade in BLADES]
ROOT = [f"root_{blade}" for blade in BLADES]

# IEC 61400-1's normal turbulence, and Frandsen's in a wake at `spacing` rotor diameters, with a thrust coefficient
# of 7 / wind_speed. `waked` is the share of the time that a position spends in one.
AMBIENT = "iref * (0.75 + 3.8 / wind_speed)"
ADDED = "1 / (1.5 + 0.8 * spacing * sqrt(wind_speed / 7))"
INPUTS: dict[str, dict[str, Any]] = {
    "wind_speed": {"family": "rayleigh", "mean": "mean_speed", "low": 3, "high": 25, "unit": "m/s"},
    "turbulence": {"family": "lognormal", "mean": AMBIENT, "cov": 0.25},
    "shear": {"family": "norm", "loc": "mean_shear", "scale": 0.1},
}
WAKED_TURBULENCE = INPUTS["turbulence"] | {"mean": f"sqrt(({AMBIENT}) ** 2 + waked * ({ADDED}) ** 2)"}
SITE = {"site": {"parameters": {"mean_speed": [9.5, 10.5], "iref": [0.13, 0.15], "mean_shear": 0.2}}}


def loads(seconds: float = USUAL_SECONDS) -> dict[str, dict[str, Any]]:
    """The questions that `ask` chooses from, for runs of this length."""
    fifty_years = {"return_period": 50, "runs_per_year": SECONDS_PER_YEAR / seconds, "extrapolate": "gev"}
    return {
        "tip": {"of": TIP, "above": 7.0, "unit": "m"},
        "root": {"of": ROOT, "above": 13_000, "unit": "kN·m"},
        "fatigue": {"of": "root_del", "wohler": 10, "unit": "kN·m"},
        "tower_fatigue": {"of": "tower_del", "wohler": 4, "unit": "kN·m"},
        "power": {"of": "power", "unit": "kW"},
        "fifty_year_tip": {"of": TIP, **fifty_years, "unit": "m"},
        "fifty_year_root": {"of": ROOT, **fifty_years, "unit": "kN·m"},
    }


def nrel5mw(
    simulator: Simulator | Mapping[str, Any] | None = None,
    *,
    ask: str | Sequence[str] | None = None,
    farm: bool = False,
    inputs: Mapping[str, Any] | None = None,
    models: Mapping[str, Any] | None = None,
    output: Output | Mapping[str, Any] | None = None,
    quantities: Mapping[str, Any] | None = None,
    costs: Sequence[float] | None = None,
) -> ContinuousProblem:
    """The loads of the NREL 5 MW turbine, over wind speed, turbulence intensity and shear.

    Args:
        simulator: `NREL5MW(...)`, which runs TurbSim and OpenFAST, and is the default. With `Replay()` the runs come
            from a shipped table of 2,048 real ones, whose weighted rows are then the population.
        ask: one or several of "tip", "root", "fatigue", "tower_fatigue", "power", "fifty_year_tip" and
            "fifty_year_root". None takes the first three, unless `output` or `quantities` is given.
        farm: true takes 36 made-up positions with wake-added turbulence, in place of one site of IEC class IB.
        inputs: laws that replace those of the same names, or a law of `inflow_angle`.
        models: your own input models, as `ContinuousProblem` takes them. The usual laws read the parameters
            `mean_speed`, `iref` and `mean_shear`, and on a farm `waked` and `spacing` too.
        output: your own quantity, of any output that `NREL5MW` lists.
        quantities: or several, by name.
        costs: of a run at each of the simulator's fidelities. None takes the measured ones.

    Returns:
        The problem, with its simulator and a budget of 200 runs of the finest fidelity.

    Examples:
        >>> import drstrat
        >>> problem = drstrat.problems.nrel5mw(drstrat.Replay(), ask="tip")
        >>> print(problem.output)
        P(max(tip_1, tip_2, tip_3) > 7 m)
    """
    simulator = simulator if isinstance(simulator, Simulator) else NREL5MW()  # simulator=offline is a mapping
    is_shipped = isinstance(simulator, Replay) and "path" not in simulator.table
    real = simulator if isinstance(simulator, NREL5MW) else NREL5MW()
    costs = real.costs if costs is None else costs
    laws = INPUTS | {"turbulence": WAKED_TURBULENCE} if checks.flag("problem.farm", farm) else INPUTS
    if inputs is not None and not isinstance(inputs, Mapping):
        raise DrstratError(
            f"problem.inputs is {inputs!r}. Write it as {{shear: {{family: norm, scale: 0.1}}}}."
        )
    problem = ContinuousProblem(
        name="nrel5mw_farm" if farm else "nrel5mw",
        inputs={**laws, **(inputs or {})},
        models=models or (farm_models() if farm else SITE),
        rows={"path": SHIPPED_RUNS, "density": "density"} if is_shipped else None,
        simulator=simulator,
        costs=costs,
        **_asked(ask, as_output(output), quantities, loads(real.seconds)),
    )
    problem.budget = round(USUAL_BUDGET * problem.finest_cost)
    return problem


def _asked(
    ask: Any, output: Output, quantities: Mapping[str, Any] | None, known: Mapping[str, Mapping[str, Any]]
) -> dict[str, Any]:
    """The problem's `output` and `quantities`, from the one of the three settings that is given."""
    if output != Output() or quantities:
        if ask is not None:
            raise DrstratError("problem.ask is set beside problem.output or problem.quantities. Keep one.")
        return {"output": output, "quantities": quantities}
    names = list(known)[:3] if ask is None else checks.listed(ask)
    if not names:
        raise DrstratError(f"problem.ask is empty. Choose from: {', '.join(known)}.")
    return {"quantities": {name: known[checks.choice("problem.ask", name, known)] for name in names}}
