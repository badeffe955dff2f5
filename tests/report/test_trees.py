import pytest
from scipy import stats

import drstrat
from drstrat.report.output import report_page


def line():
    simulator = drstrat.Formula(lambda x, noise: x[:, 0] + noise)
    return drstrat.ContinuousProblem(inputs={"<b>$x": stats.norm()}, simulator=simulator, budget=400)


@pytest.mark.parametrize(
    ("problem", "backend", "has_tree"),
    [
        (drstrat.problems.tree_example1, "OptiTreeStrat", True),
        (drstrat.problems.tree_example1, "ScoreStrata", False),
        (line, "SurrogateTree", True),
    ],
)
def test_the_page_shows_the_batches_the_tree_and_the_plane(problem, backend, has_tree):
    page = report_page(drstrat.run(problem(), getattr(drstrat, backend)()))
    assert "Batch by batch" in page
    assert "Where the runs went" in page
    assert ("The tree" in page and " ≤ " in page) == has_tree
    assert "<b>$x" not in page
