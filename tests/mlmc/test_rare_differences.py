"""Levels that differ on few inputs: the intervals allow for it, or a note warns."""

import numpy as np
import pytest
from scipy import stats

import drstrat
from drstrat.estimation.steps import widest_step
from drstrat.mlmc.categories import rare_categories
from experiments.mlmc.rare import BUDGET, Case, cases, in_a_category, level, tally

CASES = {name: case for named in cases().values() for name, case in named.items()}
BACKENDS = pytest.mark.parametrize(
    "backend", [drstrat.MLMC(growth=10), drstrat.MLBLUE()], ids=["mlmc", "mlblue"]
)


@BACKENDS
@pytest.mark.parametrize("name", ["equal_to_five_digits", "step_apart", "blurred_step_apart", "rare_integer"])
def test_the_intervals_cover(name, backend):
    result = drstrat.run(CASES[name].problem, backend, budget=BUDGET, replications=8)
    found = tally(result, CASES[name].mean)
    assert found.covered >= 7 / 8
    assert found.width < 2


@BACKENDS
@pytest.mark.parametrize(
    ("name", "words"), [("equal_huge_jump", "agreed in all"), ("category", "met b = storm")]
)
def test_a_difference_beyond_the_outputs_range_is_warned_of(name, words, backend):
    case = CASES[name] if name == "equal_huge_jump" else in_a_category(500, 0.002, ["calm", "storm"])
    result = drstrat.run(case.problem, backend, budget=BUDGET / 2, replications=4)
    found = tally(result, case.mean)
    assert found.covered < found.covered_or_warned == 1
    assert any(words in note for outcome in result.replicates for note in outcome.notes)


@BACKENDS
def test_smooth_levels_keep_their_gain_and_get_no_warning(backend):
    found = tally(drstrat.run(CASES["normal"].problem, backend, budget=BUDGET, replications=4), 0.0)
    assert not found.warned
    assert found.width < 2 * 1.96 / np.sqrt(BUDGET) / 3  # a third of plain sampling's


@pytest.mark.parametrize(
    "law",
    [stats.norm(), stats.expon(), stats.uniform(), stats.lognorm(1), stats.t(3), stats.arcsine()],
    ids=lambda law: law.dist.name,
)
def test_a_smooth_law_seldom_shows_a_step(law):
    rng = np.random.default_rng(0)
    assert np.mean([widest_step(law.rvs(size, random_state=rng)) > 0 for size in [50, 500, 5000] * 50]) < 0.07


@pytest.mark.parametrize(("size", "chance"), [(10, 0.005), (-5, 0.02), (6, 0.5)])
def test_a_step_is_found_at_about_its_size(size, chance):
    rng = np.random.default_rng(0)
    outputs = rng.normal(size=5000) + size * (rng.random(5000) < chance)
    assert abs(size) / 3 < widest_step(outputs) < 1.3 * abs(size)


def test_rare_categories_are_labels_and_numbers_with_few_values():
    inputs = {
        "wood": {"categories": {"oak": 0.6, "ash": 0.39999, "elm": 0.00001}},
        "count": stats.poisson(3),
        "fault": stats.poisson(0.02),
        "load": stats.norm(),
    }
    found = rare_categories(drstrat.MultilevelProblem(costs=[1], inputs=inputs).law)
    chances = {each.name: each.chance for each in found.members}
    assert chances.pop("wood = elm") == pytest.approx(1e-5)
    assert chances == pytest.approx({f"fault = {k}": stats.poisson(0.02).pmf(k) for k in (1, 2)}, abs=2e-4)


@BACKENDS
def test_levels_that_converge_quickly_are_not_taken_to_agree(backend):
    case = Case([level(blur=blur) for blur in (0.1, 0.003, 0.0001, 0)], 0.0)
    found = tally(drstrat.run(case.problem, backend, budget=BUDGET), case.mean)
    assert not found.warned and found.width < 0.1
