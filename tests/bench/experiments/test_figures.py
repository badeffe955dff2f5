"""The figures for a paper are legible at each width."""

from functools import partial
from itertools import combinations

import numpy as np
import pytest

from drstrat.bench.experiments.ablation import _paint_cross
from drstrat.report.blocks import Chart
from drstrat.report.paper import COLUMN_WIDTHS, drawn_for_paper

SETS = ["l2", "wasserstein", "parametric", "moment", "total_variation", "chi2", "kl"]


@pytest.mark.parametrize("width", COLUMN_WIDTHS.values())
def test_no_label_or_cell_of_the_cross_table_is_overprinted(width):
    cells = np.geomspace(1, 2000, 64).reshape(8, 8)
    chart = Chart(partial(_paint_cross, [*SETS, "Str-M"], [*SETS, "nominal"], cells), "", 3.9)
    with drawn_for_paper(chart, width) as figure:
        figure.draw_without_rendering()
        (axes,) = figure.axes
        texts = [*axes.get_xticklabels(), *axes.get_yticklabels(), *axes.texts]
        boxes = [text.get_window_extent() for text in texts]
    assert len(boxes) == 8 + 8 + 64
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
