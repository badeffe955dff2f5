"""A failed design ends no search, and an optimizer that breaks the rules is named."""

import csv
from pathlib import Path

import numpy as np
import pytest

import drstrat
from drstrat import MLMC, ConstrainedBO, DrstratError, Goal, Optimization, Snowpac
from drstrat.errors import PluginError
from drstrat.mlmc.optimize.base import Answer, Optimizer, Trial
from drstrat.mlmc.optimize.findings import FailedDesigns, SearchedDesign

EDGE = 2.05  # designs beyond it fail, and the best is at 2


def mass(design, load):
    return np.sum((design - 2) ** 2, axis=1) + 0.05 * load[:, 0]


def diverging(design, load):
    return np.where(design[:, 0] > EDGE, np.nan, mass(design, load))


def mostly_diverging(design, load):
    return np.where((design[:, 0] > EDGE) & (load[:, 0] > -1), np.inf, mass(design, load))


def raising(design, load):
    if design[0, 0] > EDGE:
        raise RuntimeError("no mesh")
    return mass(design, load)


def exact_raising(design):
    return -1 / float(design[0] <= EDGE)


def problem(level=mass, start=(0.5,), **keys):
    return drstrat.MultilevelProblem(
        levels=[level],
        costs=[1],
        inputs={"load": {"family": "norm"}},
        bounds=[[0, 4]] * len(start),
        start=start,
        **keys,
    )


def search(problem, optimizer, evaluations=20, variance=1e-4, **keys):
    backend = Optimization(optimizer, MLMC(target_variance=variance), max_evaluations=evaluations)
    return drstrat.run(problem, backend, **keys)


@pytest.mark.parametrize("optimizer", [Snowpac, ConstrainedBO])
@pytest.mark.parametrize(
    ("failing", "words"),
    [
        (problem(diverging), "NaN"),
        (problem(mostly_diverging), "Most runs"),
        (problem(raising, start=[2.5]), "RuntimeError: no mesh"),
        (problem(constraints=[Goal(exact=exact_raising)]), "constraint_1 raised ZeroDivisionError"),
        (problem(constraints=[Goal(exact=lambda x: np.nan if x[0] > EDGE else -1)], start=[3]), "is nan"),
    ],
)
def test_the_best_design_is_found_beside_those_that_fail(failing, words, optimizer):
    result = search(failing, optimizer())
    found = result.found(SearchedDesign)
    assert 1.8 < found.design[0] <= EDGE
    assert found.feasible and found.evaluations <= 20
    assert np.min(result.found(FailedDesigns).failed_designs) > EDGE
    assert any(words in note and "Nothing is known" in note for note in result.notes)


@pytest.mark.parametrize("optimizer", [Snowpac, ConstrainedBO])
def test_a_start_at_the_edge_in_two_dimensions(optimizer):
    result = search(problem(diverging, start=[2.04, 1]), optimizer(), 30)
    assert result.found(SearchedDesign).design == pytest.approx([2, 2], abs=0.2)


def test_the_files_and_the_cost_hold_the_failed_designs():
    failing, made = problem(diverging), []

    class Counting(drstrat.Simulator):
        def __call__(self, runs):
            made.append(len(runs))
            return failing.simulator(runs)

    result = search(failing, Snowpac(), simulator=Counting(), study_dir="ledger")
    assert result.replicates[0].cost == sum(made)
    drstrat.save(result, "saved")
    with Path("saved/trace.csv").open() as trace:
        assert {(float(row["x"]) > EDGE, bool(row["failure"])) for row in csv.DictReader(trace)} == {
            (True, True),
            (False, False),
        }
    assert drstrat.load_result("saved")["details"]["failed_designs"]


class Scripted(Optimizer):
    name = "scripted"

    def __init__(self, trials, answer):
        self.trials, self.answer, self.seen = trials, answer, []

    def search(self, bounds, start, evaluations, rng):
        for trial in self.trials:
            self.seen.append((yield trial))
        return self.answer() if callable(self.answer) else self.answer


def trial(design, incumbent=(1,)):
    return Trial(design=design, source="script", incumbent=incumbent)


def answer(design):
    return Answer(design=design, values=np.zeros(1), feasible=True, stopped="done")


def test_a_final_design_that_fails_gives_way_to_the_best_evaluated():
    optimizer = Scripted([trial([x]) for x in (1, 3, 1.9, 0)], answer([2.5]))
    result = search(problem(diverging), optimizer)
    assert result.found(SearchedDesign).design == [1.9]
    assert "final design, [2.5], failed" in result.notes[0]
    assert optimizer.seen[1].failed and optimizer.seen[1].values == optimizer.seen[0].values


def test_a_function_that_never_works_is_named():
    with pytest.raises(PluginError, match=r"All 19 designs.*ZeroDivisionError"):
        search(problem(lambda design, load: 1 / 0), Snowpac())
    with pytest.raises(PluginError, match=r"TypeError.*It is called as"):
        search(problem(lambda design: design), Snowpac())


@pytest.mark.parametrize(
    ("trials", "end", "words"),
    [
        ([trial([1, 2])], answer([1]), "a trial of shape"),
        ([trial(["a"])], answer([1]), "a trial of shape"),
        ([trial([np.nan])], answer([1]), "not within"),
        ([trial([4.1])], answer([1]), "not within"),
        ([trial([1], [9])], answer([1]), "an incumbent"),
        ([np.ones(1)], answer([1]), "not a Trial"),
        ([trial([1])] * 5, answer([1]), "more than its 4 evaluations"),
        ([trial([1])], answer([-1]), "an answer at"),
        ([trial([1])], None, "not an Answer"),
        ([trial([1])], lambda: 1 / 0, "raised ZeroDivisionError"),
    ],
)
def test_an_optimizer_that_breaks_the_rules_is_named(trials, end, words):
    with pytest.raises(PluginError, match=f"optimizer scripted .*{words}"):
        search(problem(), Scripted(trials, end), 5)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_feasibility_does_not_depend_on_the_constraints_unit(unit):
    limited = problem(constraints=[Goal(exact=lambda x: unit * (x[0] - 1))])
    for design, feasible in [(1 + 1e-12, True), (1.01, False)]:
        result = search(limited, Scripted([trial([0.5]), trial([2])], answer([design])))
        assert result.found(SearchedDesign).feasible == feasible


@pytest.mark.parametrize("optimizer", [Snowpac, ConstrainedBO])
def test_the_design_does_not_depend_on_the_outputs_origin_or_unit(optimizer):
    def design(shift, unit):
        constraint = Goal(exact=lambda x: unit * (x[0] - 1.5))
        moved = problem(lambda x, load: shift + unit * mass(x, load), constraints=[constraint])
        found = search(moved, optimizer(), 14, 1e-4 * unit**2).found(SearchedDesign)
        assert found.feasible
        return found.design

    usual = design(0, 1)
    for change in [(1e8, 1), (0, 1e-12), (0, 1e12)]:
        assert design(*change) == pytest.approx(usual, abs=1e-3)


@pytest.mark.parametrize(
    "make",
    [
        lambda: MLMC(max_rounds=10**9),
        lambda: ConstrainedBO(global_every=10**9),
        lambda: problem(alpha=1e300),
        lambda: problem(start=[1] * 1001),
        lambda: problem(constraints=[Goal()] * 1001),
        lambda: drstrat.MultilevelProblem(costs=[1e300]),
        *(
            lambda key=key: Snowpac(**{key: 1e300})
            for key in ("noise_floor", "grow", "poisedness", "boundary_path", "refit_growth")
        ),
    ],
)
def test_every_number_has_a_stated_limit(make):
    with pytest.raises(DrstratError, match=r"from \S+ to \d"):
        make()
