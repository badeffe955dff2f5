"""The suite's answers, against closed forms and plain simulation of its own simulators."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import drstrat
from drstrat.bench.sampling import parts
from drstrat.bench.sampling.families import JUDGING, TUNING, known_problem
from drstrat.bench.sampling.known import Simulated

DRAWS = 60_000


def test_the_halves_share_no_shape():
    tuning, judging = ({family.shape for family in half.values()} for half in (TUNING, JUDGING))
    assert tuning.isdisjoint(judging)


def test_a_seed_gives_one_problem():
    first, again, other = (known_problem("plane_rare", seed).answers for seed in (3, 3, 4))
    assert first == again != other


def test_a_lognormal_has_its_closed_forms():
    shape = parts.plane(3, np.random.default_rng(0))
    settings = {"chance": 0.1, "noise": None, "noise_scale": 0, "slope": None}
    simulated = Simulated(laws=[stats.norm()] * 3, shape=shape, link=parts.LINKS["exponential"], **settings)
    outputs = {
        "rare": {"above": np.exp(1.5)},
        "mean": {},
        "top": {"quantile": 1 - stats.norm.sf(4)},
        "wear": {"wohler": 10},
    }
    assert simulated.answers(
        {name: drstrat.Output(**each) for name, each in outputs.items()}
    ) == pytest.approx(
        {
            "rare": stats.norm.sf(5),
            "mean": np.exp(0.045),
            "top": np.exp(1.2),
            "top:cvar": np.exp(0.045) * stats.norm.sf(3.7) / stats.norm.sf(4),
            "wear": np.exp(0.45),
        },
        rel=1e-5,
    )


@pytest.mark.parametrize("name", [*TUNING, *JUDGING])
def test_a_familys_answer_is_what_its_simulator_gives(name):
    """Its event or quantile is made common enough for plain sampling to see."""
    rng = np.random.default_rng(0)
    family = replace((TUNING | JUDGING)[name], chances=(0.03, 0.1))
    problem, _, answers, *_ = family.problem(name, rng)
    if family.has_sites:
        inputs = problem.other_inputs.draw(rng.choice(len(problem.support), DRAWS, p=problem.nominal[0]), rng)
    else:
        inputs = problem.law.sample(rng, DRAWS)
    y = problem.simulator(drstrat.Runs(inputs, np.arange(1, DRAWS + 1)))
    first, *_ = values = list(answers.values())
    pairs = [(problem.output(y), first ** (problem.output.wohler or 1))]
    if tail := problem.output.tail:
        cvar = values[1]
        pairs = [(y > first, tail.chance), (np.maximum(y - first, 0), (cvar - first) * tail.chance)]
    for g, right in pairs:
        assert abs(g.mean() - right) < 4 * stats.sem(g)
