"""Every kind of quantity, alone and beside each other kind, under one input model and several, against closed forms.

Y = exp(0.3 (a + b) / √2 + shift), for standard normal a and b. The shift is 0, or a fiftieth of the wind speed.
"""

from itertools import combinations

import numpy as np
import pytest
from scipy import optimize, stats

import drstrat

SIGMA = 0.3
RARE, COMMON, TAIL, WOHLER = np.exp(1.7), np.exp(0.7), 1e-3, 6
KINDS = {
    "mean": {},
    "event": {"above": COMMON},
    "rare": {"above": RARE},
    "quantile": {"quantile": 1 - TAIL},
    "damage": {"wohler": WOHLER},
}
WIDEST = {
    "mean": 0.05,
    "event": 0.5,
    "rare": 1.0,
    "quantile": 0.15,
    "damage": 0.1,
}  # intervals, over the truth
NORMALS = {"a": {"family": "norm"}, "b": {"family": "norm"}}
SITES = {
    name: {"family": "rayleigh", "mean": mean, "radius": 0.02} for name, mean in (("calm", 7), ("windy", 10))
}


def load(x, noise):
    return np.exp(SIGMA * x[:, -2:].sum(axis=1) / 2**0.5 + (x[:, 0] / 50 if x.shape[1] > 2 else 0))


def problem_of(kinds, has_sites):
    quantities = {kind: KINDS[kind] for kind in kinds}
    if not has_sites:
        return drstrat.ContinuousProblem(inputs=NORMALS, quantities=quantities)
    grid = {"name": "speed", "low": 4, "high": 24, "step": 5}
    return drstrat.problems.study(grid, SITES, other_inputs=NORMALS, quantities=quantities)


def right_answers(kind, pmf, shifts):
    def chance(y):
        return pmf @ stats.norm.sf(np.log(y), shifts, SIGMA)

    def moment(power):
        return pmf @ np.exp(power * shifts + (power * SIGMA) ** 2 / 2)

    if kind != "quantile":
        return [
            {
                "mean": moment(1),
                "event": chance(COMMON),
                "rare": chance(RARE),
                "damage": moment(WOHLER) ** (1 / WOHLER),
            }[kind]
        ]
    y = optimize.brentq(lambda y: chance(y) - TAIL, 1, 10)
    return [
        y,
        pmf @ (np.exp(shifts + SIGMA**2 / 2) * stats.norm.sf(np.log(y), shifts + SIGMA**2, SIGMA)) / TAIL,
    ]


@pytest.mark.parametrize("has_sites", [False, True], ids=["one model", "two models"])
@pytest.mark.parametrize("kinds", [*combinations(KINDS, 1), *combinations(KINDS, 2)], ids="+".join)
def test_any_quantities_combine(kinds, has_sites):
    problem = problem_of(kinds, has_sites)
    backend = drstrat.AdaptiveDRStrat(batches=3, outer=drstrat.CuttingPlane(), batch_gap=0.3)
    result = drstrat.run(problem, backend, budget=150, simulator=drstrat.Formula(load))
    pmfs, shifts = (
        (problem.nominal, problem.support[:, 0] / 50) if has_sites else (np.ones((1, 1)), np.zeros(1))
    )
    details = result.replicates[0].details
    for kind in kinds:
        own = [each for each in result.estimates if each.name.partition(":")[0] == kind]
        truths = np.transpose([right_answers(kind, pmf, shifts) for pmf in pmfs]).ravel()
        for found, truth in zip(own, truths, strict=True):
            below, above = np.subtract(found.interval, found.value)
            assert 1.8 * below < truth - found.value < 1.8 * above, found  # 3.5 standard errors
            assert np.ptp(found.interval) < WIDEST[kind] * truth, found
            if has_sites:
                low, high = details["ranges"][found.name]
                assert low < found.value < high
                assert details["worst_standard_errors"][found.name] >= found.standard_error
    curves = [(curve["quantity"], curve["model"]) for curve in details.get("exceedance", ())]
    assert curves == [("quantile", model) for model in (SITES if has_sites else [""]) if "quantile" in kinds]


@pytest.mark.parametrize("form", ["one array", "by name", "columns"])
def test_ask_and_tell_gives_what_run_gives(form):
    of = {} if form == "one array" else {"of": "load"}
    last = {} if form == "one array" else {"of": "twice"}
    problem = drstrat.ContinuousProblem(
        inputs=NORMALS, quantities={"high": {"above": 1.5, **of}, "wear": {"wohler": 4, **last}}
    )

    def outputs(x, noise):
        return (
            load(x, noise) if form == "one array" else {"load": load(x, noise), "twice": 2 * load(x, noise)}
        )

    backend = drstrat.AdaptiveDRStrat(batches=2)
    rng = np.random.default_rng(np.random.SeedSequence(0, spawn_key=(1, 0)))
    sampler = backend.plan(problem, 40, np.random.default_rng(0), print).start(rng)
    while (runs := sampler.ask()) is not None:
        made = outputs(runs.inputs, None)
        if form != "one array":
            with pytest.raises(drstrat.DrstratError, match="await 2 outputs each"):
                sampler.tell(made["load"])
        sampler.tell(np.column_stack(list(made.values())) if form == "columns" else made)
    assert (
        sampler.outcome.estimates
        == drstrat.run(problem, backend, budget=40, simulator=drstrat.Formula(outputs)).estimates
    )


def test_each_quantity_has_its_own_section_and_curve(tmp_path):
    problem = drstrat.ContinuousProblem(
        inputs=NORMALS, quantities={"top": {"quantile": 0.99}, "bottom": {"quantile": 0.01}, "usual": {}}
    )
    result = drstrat.run(
        problem, drstrat.AdaptiveDRStrat(batches=2), budget=80, simulator=drstrat.Formula(load)
    )
    page = drstrat.save(result, tmp_path).read_text(encoding="utf-8")
    assert all(f"{name}: {output}" in page for name, output in problem.quantities.items())
    rows = (tmp_path / "exceedance.csv").read_text(encoding="utf-8-sig").splitlines()
    assert {row.partition(",")[0] for row in rows} == {"quantity", "top", "bottom"}
