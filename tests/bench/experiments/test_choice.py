"""Which set? Held-out blocks against arithmetic by hand, and the ablation under backends that learn."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import drstrat
from drstrat.bench.experiments.choice import recommended
from drstrat.bench.sets.held_out import held_out_folds

GRID = {"name": "speed", "low": 0, "high": 10, "step": 2}
SPEEDS = np.arange(1.0, 10, 2)


def record():
    """Its last quarter is far windier than the rest."""
    rng = np.random.default_rng(0)
    speeds = np.r_[rng.choice(SPEEDS, 1500), rng.choice(SPEEDS, 500, p=[0.05, 0.05, 0.2, 0.3, 0.4])]
    pd.DataFrame({"speed": speeds, "other": rng.normal(size=2000)}).to_csv("mast.csv", index=False)
    return speeds


def test_each_block_is_judged_by_a_set_around_the_others():
    blocks = record().reshape(4, -1)
    problem = drstrat.problems.study(GRID, {"mast": {"path": "mast.csv", "column": "speed"}})
    problem.simulator = drstrat.Formula(lambda x, _: x[:, 0])
    radius = 0.05
    ambiguity = drstrat.L2(radius)
    result = drstrat.run(problem, drstrat.AdaptiveDRStrat(ambiguity, batches=2), budget=60)
    folds = held_out_folds(result, ambiguity, 4)
    others = (blocks.sum() - blocks.sum(axis=1)) / 1500
    reach = radius * np.linalg.norm(SPEEDS - SPEEDS.mean())
    assert [fold.answer for fold in folds] == pytest.approx(blocks.mean(axis=1), abs=0.02)
    assert [fold.low for fold in folds] == pytest.approx(others - reach, abs=0.02)
    assert [fold.high for fold in folds] == pytest.approx(others + reach, abs=0.02)


def test_the_narrowest_that_holds_is_recommended():
    rows = [{"blocks": 10, "held": held, "width": width} for held, width in [(5, 0.1), (9, 0.3), (10, 0.5)]]
    assert recommended(rows) is rows[1] and recommended(rows[:1]) is rows[0]


@pytest.mark.parametrize("backend", ["dr_adaptive", "tree"])
def test_the_ablation_of_a_backend_that_learns(command, backend):
    record()
    Path("my_load.py").write_text("def load(speed, other, seed):\n    return speed + other / 10\n")
    done = command(
        *("-m", "+experiment=ambiguity_ablation", f"backend={backend}", "problem=continuous", "budget=120"),
        "problem.models={mast: {path: mast.csv, columns: [speed, other]}}",
        *("simulator=python", "simulator.function=my_load.load", "blocks=4"),
        *("ambiguity=total_variation", "+ambiguity.radius=0.02", "ambiguity.scale=1,30"),
        *(f"~face.sets.{name}" for name in ("wasserstein", "moment", "chi2", "kl")),
    )
    assert done.error is None and "Take total_variation at scale 30" in done.output
    held = pd.read_csv("out/held_out.csv")
    assert held.held.tolist() == [0, 4] and held.recommended.tolist() == [False, True]
    gains = pd.read_csv("out/ambiguity_ablation.csv")
    assert np.isfinite(gains[["gain", "price"]]).all(axis=None)
    assert {"no set", "total_variation"} == set(pd.read_csv("out/cross_table.csv").allocated_for)
