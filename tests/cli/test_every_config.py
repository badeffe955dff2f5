"""Every shipped choice runs on a tiny budget. The named studies run in tests/reports."""

import pytest

import drstrat
from drstrat.cli.choices import PACKAGED, backends_for
from tests.paths import ROOT

EXAMPLES = ROOT / "docs/examples"
DISCRETE = ["ambiguity=parametric", "max_evaluations=3", "outer=cutting_plane"]
SEARCH = [*DISCRETE[:2], "outer.initial_points=2"]
CONTINUOUS = ["problem=tree_example1", "budget=400"]
ADAPTIVE = ["problem=wind_site", "ambiguity=none", "budget=30", "backend.batches=2"]
WITH_GROUP = {
    "acquisition": [*SEARCH, "surrogate=gp"],
    "surrogate": SEARCH,
    "outer": DISCRETE[:2],
    "ambiguity": ["backend=proportional"],
    "strata": DISCRETE,
    "density": ADAPTIVE,
    "forecaster": ADAPTIVE,
    "metamodel": [*CONTINUOUS, "budget=250"],
    "optimizer": ["task=optimize", "problem=problem18", "max_evaluations=12"],
}
WITH_CHOICE = {
    "problem=study": [
        "problem.input={name: URef, low: 4, high: 24, step: 2, strata: 2}",
        "problem.models={iec: {family: rayleigh, mean: 10}}",
        f"problem.pilot={{path: {EXAMPLES / 'study/old_runs.csv'}, output: Peak load}}",
        "task=allocate",
    ],
    # The real programs run in tests/turbine.
    "problem=nrel5mw": ["simulator=replay"],
    "simulator=nrel5mw": ["problem=nrel5mw", "task=allocate", "budget=12"],
    "problem=call_centre": ["budget=4"],
    "problem=call_centre_staffing": ["budget=4", "optimizer.rounds=0"],
    "problem=design": [
        "problem.inputs={_target_: drstrat.ContinuousProblem, inputs: {load: {family: norm}}}",
        "problem.bounds={width: [1, 2]}",
        *("simulator=command", "simulator.command='echo {load}'", "optimizer.rounds=0", "budget=8"),
    ],
    "forecaster=classifier": [
        "simulator=python",
        "simulator.function=tests.cli.test_every_config.fails",
        "problem=toy",
        "backend=dr_adaptive",
        "ambiguity=none",
    ],
    "strata=optimized": ["strata.evaluations=2"],
    "problem=table": [f"problem.path={EXAMPLES / 'site.csv'}"],
    "problem=continuous": ["problem.inputs={x: {family: norm}}", "task=allocate"],
    "problem=multilevel": [
        "problem.levels=[numpy.sin,numpy.tanh]",
        "problem.costs=[0.1,1]",
        "problem.inputs={u: {family: uniform}}",
    ],
    "simulator=own": DISCRETE,
    "simulator=python": ["backend=crude", "ambiguity=none", "simulator.function=math.exp"],
    "simulator=command": ["backend=crude", "ambiguity=none", "simulator.command='echo {x}'"],
    # A real server answers it in tests/simulators.
    "simulator=umbridge": [*DISCRETE, "simulator.url=http://127.0.0.1", "task=allocate"],
    "simulator=replay": [
        *("problem=wind", "backend=proportional", "ambiguity=none"),
        *(f"simulator.path={EXAMPLES / 'site.csv'}", "simulator.input=x", "simulator.output=mean"),
        "simulator.empty=nearest",
    ],
}
CHOICES = [
    f"{path.parent.name}={path.stem}"
    for path in sorted(PACKAGED.glob("*/*.yaml"))
    if path.parent.name not in ("experiment", "hydra", "variant")
]


def fails(x):
    return 10.0 * (x > 0.5)


def companions(choice):
    group, name = choice.split("=")
    if group == "problem":
        multilevel = "/backend: mlmc" in (PACKAGED / f"problem/{name}.yaml").read_text()
        backend = ["budget=100"] if multilevel else ["backend=crude", "ambiguity=none", "budget=50"]
        return [*backend, *WITH_CHOICE.get(choice, [])]
    if choice == "optimizer=regression":
        return ["problem=design", *companions("problem=design"), "optimizer.rounds=1", "budget=140"]
    if group != "backend":
        return [*WITH_GROUP.get(group, []), *WITH_CHOICE.get(choice, [])]
    if name in ["default", *backends_for(drstrat.problems.toy())]:
        return DISCRETE
    return ["problem=sde", "budget=100"] if name in backends_for(drstrat.problems.sde()) else CONTINUOUS


@pytest.mark.parametrize("choice", CHOICES)
def test_it_runs(command, choice):
    result = command(*companions(choice), choice, "report=false").result
    assert result["format_version"] == 1
    exact = ["objective"] if choice == "problem=call_centre_staffing" else []  # the number of agents
    assert all(
        each["standard_error"] > 0 for each in result.get("estimates", []) if each["name"] not in exact
    )
    assert not any("failed" in note for note in result["notes"])
