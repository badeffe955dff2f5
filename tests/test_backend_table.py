"""Every cell of docs/reference/backends.md is run, on the least budget that will do."""

import re
from functools import cache

import numpy as np
import pytest

import drstrat
from drstrat.errors import DrstratError
from experiments import backend_table as table

COLUMNS = {f"{title}: {name}": one for title, own in table.TABLES.items() for name, one in own.items()}
QUICK = {"batches": 2, "max_rounds": 1, "pool": 1024}
BUDGETS = {"oa_lhs": 49, "tree_published": 170, "wamk_sis": 160}
EVENT = {"": drstrat.Output(above=1.5)}


class Counting(drstrat.Simulator):
    def __init__(self):
        self.levels = []

    def __call__(self, runs):
        self.levels += runs.tags.get("level", np.zeros(len(runs))).tolist()
        return table.SIMULATOR(runs)


@cache
def backend(name, names_a_set):
    return table.backend(name, "outer=cutting_plane", *["ambiguity=chi2"] * names_a_set, **QUICK)


@cache
def problem_of(column):
    return COLUMNS[column].problem()


@cache
def usual_names(column):
    problem = problem_of(column)
    found = drstrat.run(problem, drstrat.Crude(), budget=8, simulator=table.SIMULATOR)
    return [each.name for each in found.estimates]


def test_the_page_is_as_the_backends_declare():
    assert table.PAGE.read_text(encoding="utf-8") == table.page(), "Run python -m experiments.backend_table"


@pytest.mark.parametrize("name", table.NAMES)
@pytest.mark.parametrize("column", COLUMNS)
def test_a_cell(column, name):
    stated, problem, simulator = COLUMNS[column], problem_of(column), Counting()
    method = backend(name, stated.names_a_set)
    cell = table.declared(method, stated, problem)
    is_a_design = isinstance(problem, drstrat.DesignProblem)
    if is_a_design:
        method = drstrat.Optimization(drstrat.RegressionSearch(rounds=0), method)
    if cell == table.NO:
        with pytest.raises(DrstratError) as refusal:
            drstrat.run(problem, method, budget=60, simulator=simulator)
        named = set(re.findall(r"backend=(\w+)", str(refusal.value))) - {method.name}
        assert named and not simulator.levels
        assert all(table.declared(backend(each, False), stated, problem) != table.NO for each in named)
        return
    is_multilevel = isinstance(problem, drstrat.MultilevelProblem)
    own = problem.simulator if is_multilevel else simulator
    if name == "wamk_sis" and not is_a_design:
        with pytest.raises(DrstratError, match=r"cannot estimate a mean.*backend=score_strata"):
            drstrat.run(problem, method, budget=60, simulator=own)
        problem = problem.asking(EVENT)
    result = drstrat.run(problem, method, budget=BUDGETS.get(name, 60), simulator=own)
    assert result.estimates and all(np.isfinite(each.value) for each in result.estimates)
    if is_multilevel or is_a_design:
        return
    assert [each.name for each in result.estimates] == (
        ["probability"] if name == "wamk_sis" else usual_names(column)
    )
    if problem.finite_inputs or problem.population or stated.names_a_set:
        assert (result.allocation is not None and result.allocation.variance > 0) == (cell != table.NOTED)
    if problem.level_costs is not None:
        assert set(simulator.levels) == ({2} if cell == table.FINEST else {1, 2})
