import csv

import numpy as np
import pytest

import drstrat
from experiments.dr_strat import figures as dr_strat_figures
from experiments.dr_strat import paper as dr_strat_paper


@pytest.mark.parametrize("name", dr_strat_paper.SETS)
def test_figure_1_shows_members_of_the_sets(name):
    toy = drstrat.problems.toy()
    within = dr_strat_paper.SETS[name].sets(toy)[1]
    pmfs = dr_strat_figures.members(toy, 1, within, np.random.default_rng(0))
    assert all(within.contains(pmf) for pmf in pmfs)
    assert np.ptp(pmfs, axis=0).max() > 1e-3


def test_the_quick_run(tmp_path, capsys):
    dr_strat_paper.main(["--quick", "--out", str(tmp_path)])
    assert len(list(tmp_path.glob("figure_?.png"))) == 5
    with (tmp_path / "table_1.csv").open(encoding="utf-8-sig") as file:
        *_, ratios = csv.DictReader(file)
    assert float(ratios["Parametric"]) == pytest.approx(1.009, abs=2e-3)  # from a separate prototype
    assert ratios["Parametric, paper"] == "1.025"
    assert "stand-in" in capsys.readouterr().out
