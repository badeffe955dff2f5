"""No estimate or interval for continuous inputs depends on the output's origin or unit."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import drstrat

NAMES = ["ScoreStrata", "SurrogateTree", "OptiTreeStrat", "AdaptiveSS", "EqualWidth", "Crude", "LHS", "LHSD"]
NAMES += ["OALHS", "RankLHS", "Sobol"]
GRAIN = 2**-20  # outputs are multiples of it, so that adding 1e8 rounds none of them
OUTPUTS = {
    "smooth": lambda x, u: np.round((x[:, 0] + x[:, 1] ** 2 + u) / GRAIN) * GRAIN,
    "two values": lambda x, u: 3.0 * (x[:, 0] > 0),
    "stairs": lambda x, u: np.floor(x[:, 0]) + 4.0 * (x[:, 1] > 1),
    "constant": lambda x, u: np.full(len(x), 3.0),
    "failing": lambda x, u: np.where(u < 0.1, np.nan, 3.0 * (x[:, 0] > 1)),
}
CASES = [(name, output, None) for name in NAMES for output in OUTPUTS]
CASES += [(name, "smooth", 3.0) for name in [*NAMES, "WAMKSIS"]]


@cache
def estimate(name, output, above, shift=0.0, scale=1.0):
    problem = drstrat.ContinuousProblem(
        inputs={"a": stats.norm(), "b": stats.norm()},
        simulator=drstrat.Formula(lambda x, u: shift + scale * OUTPUTS[output](x, u)),
        output=None if above is None else {"above": shift + scale * above},
        rough_probability=0.15,
    )
    return drstrat.run(problem, getattr(drstrat, name)(), budget=150, seed=3).estimates[0]


@pytest.mark.parametrize(("name", "output", "above"), CASES)
def test_the_estimate_moves_with_the_output(name, output, above):
    plain = estimate(name, output, above)
    for shift, scale in [(1e8, 1.0), (0.0, 1e-12), (0.0, 1e12)]:
        moved = estimate(name, output, above, shift, scale)
        if above is not None:  # a probability stays as it is
            shift, scale = 0.0, 1.0
        restored = (np.array([moved.value, *moved.interval]) - shift) / scale
        assert restored == pytest.approx([plain.value, *plain.interval], abs=1e-6), (shift, scale)
        assert moved.standard_error / scale == pytest.approx(plain.standard_error, abs=1e-6)


def flat_then(rise):
    """The first 40 runs all give 3."""

    def simulate(x, noise):
        return 3.0 + rise * (len(x) > 40) * noise

    return drstrat.ContinuousProblem(inputs={"a": stats.norm()}, simulator=drstrat.Formula(simulate))


def test_an_unbounded_interval_is_shown_saved_and_read_back(tmp_path, capsys):
    result = drstrat.run(flat_then(0), drstrat.Crude(), budget=40, replications=2)
    assert result.estimates[0].interval == (-np.inf, np.inf)
    drstrat.show(result)
    assert "unbounded" in capsys.readouterr().out
    drstrat.save(result, tmp_path / "out")
    stored = drstrat.load_result(tmp_path / "out")["estimates"][0]
    assert (stored["value"], stored["interval"]) == (3, [None, None])
    assert drstrat.estimate(tmp_path / "out").estimates == result.estimates


def test_a_stage_whose_runs_agree_takes_its_scale_from_a_top_up(tmp_path):
    for budget in (40, 140):
        result = drstrat.run(flat_then(1), drstrat.Crude(), budget=budget, study_dir=tmp_path / "study")
    assert result.estimates[0].standard_error == pytest.approx(np.sqrt(1 / 12 / 140), rel=0.15)
