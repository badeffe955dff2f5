"""The sampling verdict: exact variances against scatter, its tiers, and one whole verdict through the command."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import drstrat
from drstrat.bench.sampling.exact import batch_variances, study_variances
from drstrat.bench.sampling.families import known_problem
from drstrat.bench.verdict.ranking import compare_pairs, least_blocks
from drstrat.bench.verdict.samplers import SamplingVerdict
from drstrat.bench.verdict.trials import Tried, contender_of

VERDICT = ["-m", "+experiment=sampling_verdict"]


@pytest.mark.parametrize("family", ["series_skewed_sites", "turbine_power"])
def test_the_exact_variance_is_that_of_repeated_studies(family):
    known, studies = known_problem(family, 0), 40
    backend = drstrat.AdaptiveDRStrat(drstrat.Nominal(), learn_from="nothing", batches=2)
    variances, misses = [], []
    for seed in range(studies):
        with batch_variances(known.moments) as parts:
            result = drstrat.run(known.problem, backend, budget=40, seed=seed)
        variances.append(study_variances(result, parts)[0])
        misses.append(result.estimates[0].value - next(iter(known.answers.values())))
    assert 0.5 < np.mean(np.square(misses)) / np.mean(variances) < 1.7


def test_a_backend_that_draws_in_another_way_has_no_exact_variance():
    known = known_problem("parabola_mean", 0)
    with batch_variances(known.moments) as parts:
        result = drstrat.run(known.problem, drstrat.Sobol(), budget=64)
    assert study_variances(result, parts) is None


def test_tiers_copies_and_a_contender_that_serves_only_the_easy_problem():
    rng = np.random.default_rng(0)
    luck = {
        (problem, seed): rng.lognormal() * size
        for problem, size in [("a", 1), ("b", 100)]
        for seed in range(12)
    }
    factors = {"Adaptive DR-strat": 1, "Copy": 1, "Bad": 3, "Easy alone": 9}
    trials = [
        Tried(name, problem, seed, 60, factor * error, True, 0.0, 1.0, 4 * error, 1.0)
        for name, factor in factors.items()
        for (problem, seed), error in luck.items()
        if name != "Easy alone" or problem == "a"
    ]
    rows = {row["contender"]: row for row in SamplingVerdict(trials).rows}
    assert {name: row["error_ratio"] for name, row in rows.items()} == pytest.approx(factors)
    assert [rows[name]["tier"] for name in factors] == [1, 1, 2, 3]


@pytest.mark.parametrize("contenders", [2, 3, 7])
def test_the_fewest_pairs_are_just_enough(contenders):
    def differs(blocks):
        scores = {str(rank): {at: rank * (1 + at) for at in range(blocks)} for rank in range(contenders)}
        return any(pair.differs for pair in compare_pairs(scores))

    assert differs(least_blocks(contenders)) and not differs(least_blocks(contenders) - 1)


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ({"backend": "dr_adaptive", "seed": "1", "density": ""}, "Adaptive DR-strat"),
        ({"backend": "dr_adaptive", "density": "root_chance"}, "Root chance density"),
        ({"backend": "tree", "backend.batches": "3"}, "Tree strata, batches 3"),
    ],
)
def test_labels_are_words(keys, name):
    assert contender_of(keys) == name


def test_from_the_command_to_the_paper_and_the_notebook(command):
    suite = ["suite.problems=[parabola_mean]", "suite.budgets=[24,48]", "suite.replications=3"]
    done = command(*VERDICT, "backend.defensive=1", "seed=0", *suite)
    assert done.error is None and done.output.index("cannot find any difference") < done.output.index("jobs")
    sweep = drstrat.load_sweep("out")
    rows = sweep.verdict.set_index("contender")
    assert set(rows.index) == {"Defensive 1", "Adaptive DR-strat", "Crude sampling", "Sobol points"}
    assert rows.error_ratio["Crude sampling"] > 1 and rows.exact_share["Defensive 1"] == 1
    for kind in ("ranking", "errors"):
        assert drstrat.plot(sweep, kind, ax=Figure().subplots()).lines
    assert "Crude sampling & 1" in Path("out/tables/verdict.tex").read_text()
    assert Path("out/figures/verdict_one_column.pdf").read_bytes().startswith(b"%PDF")
    again = command(*VERDICT, "backend.defensive=1", "seed=0", *suite, "suite.controls=[]")
    assert "3 jobs, 0 to run" in again.output


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("problem=wind", "would ignore problem"),
        ("suite.controls=[tree]", "backend=tree"),
        ("density=nope", "nope"),
    ],
)
def test_mistakes_are_refused_before_any_job(command, word, message):
    assert message in command(*VERDICT, word).error
    assert not list(Path().glob("out/*/trace.csv"))
