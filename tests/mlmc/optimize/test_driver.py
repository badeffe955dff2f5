"""The driver, with an optimizer that only tries a grid."""

import csv

import numpy as np
import pytest

import drstrat
from drstrat.mlmc.optimize.base import Answer, Optimizer, Trial


class Grid(Optimizer):
    name = "grid"

    def search(self, bounds, start, evaluations, rng):
        seen = []
        for design in np.linspace(*bounds.T, evaluations):
            seen.append((design, (yield Trial(design=design, source="grid", incumbent=start)).values))
        design, values = min(seen, key=lambda pair: (pair[1][1:].max(initial=0) > 0, pair[1][0]))
        return Answer(design=design, values=values, feasible=True, stopped="max_evaluations")


@pytest.mark.parametrize(
    ("constraint", "best"), [("noisy", {1.0, 3.0}), ("deterministic", {1.5}), ("none", {2.0})]
)
def test_each_goal_is_estimated_and_every_run_is_paid_for(constraint, best):
    problem = drstrat.problems.problem18(constraint=constraint)
    backend = drstrat.Optimization(Grid(), drstrat.MLMC(target_variance=1e-5), max_evaluations=14)
    paid = []

    class Metered(drstrat.Simulator):
        def __call__(self, runs):
            paid.append(problem.costs[runs.tags["level"] - 1].sum())
            return problem.simulator(runs)

    outcome = drstrat.run(problem, backend, simulator=Metered()).replicates[0]
    [design] = outcome.details["design"]
    assert design in best  # 1 and 3 tie exactly, so the noise chooses
    objective = outcome.estimates[0]
    assert objective.value == pytest.approx((design - 2) ** 2, abs=4 * objective.standard_error)
    assert outcome.cost == pytest.approx(sum(paid))
    if constraint == "noisy":  # line − f + 3σ
        mean = 0.8 * np.log(1.5) * (design - 1) - (design - 2) ** 2
        assert outcome.estimates[1].value == pytest.approx(mean + 3 * 0.0472456, abs=0.02)


def test_the_command_leaves_the_design_the_trace_and_the_path(command):
    run = command("task=optimize", "problem=problem18", "max_evaluations=25")
    assert run.result["design"] == pytest.approx([1.460465], abs=0.05)
    with (run.folder / "trace.csv").open() as trace:
        rows = list(csv.DictReader(trace))
    assert len(rows) + 1 == run.result["evaluations"] <= 25
    assert {"x", "objective", "constraint_1", "source"} <= set(rows[0])
    assert "optimizer&#39;s path" in (run.folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("problem=toy", "problem18"),
        ("problem=skewed", "problem.bounds"),
        ("problem=problem18 problem.start=9", "within"),
        ("problem=problem18 backend=tree", "mlmc"),
    ],
)
def test_what_cannot_be_optimized_is_refused(command, arguments, words):
    assert words in command("task=optimize", *arguments.split()).error


@pytest.mark.parametrize(
    "estimator", [drstrat.AdaptiveDRStrat(), drstrat.DRStrat(), drstrat.MLBLUE(), drstrat.MLMC, "mlmc"]
)
def test_an_estimator_that_cannot_serve_is_refused_in_words(estimator):
    with pytest.raises(
        drstrat.DrstratError, match=r"cannot estimate its designs with .* Give drstrat.MLMC\(\)"
    ):
        drstrat.run(drstrat.problems.problem18(), drstrat.Optimization(drstrat.ConstrainedBO(), estimator))


@pytest.mark.parametrize("optimizer", [drstrat.BayesianSearch(), drstrat.MLMC(), drstrat.ConstrainedBO, None])
def test_what_is_no_optimizer_is_refused_in_words(optimizer):
    with pytest.raises(drstrat.DrstratError, match=r"must be an Optimizer, not .* drstrat.ConstrainedBO\(\)"):
        drstrat.Optimization(optimizer)
