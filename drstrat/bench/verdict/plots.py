"""The verdict's plots, each on one axes. Dashes and markers tell the lines apart in grey."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from drstrat.bench.experiments.shared import COLOURS, group_by
from drstrat.bench.verdict.searches import Searched
from drstrat.report.blocks import shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DASHES = ("-", "--", "-.", ":")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
STEPS = 60  # along the axis of a share of targets
MARKS = 6  # on a line

Looks = Mapping[str, Mapping[str, Any]]


def looks_of(ranked: Sequence[str]) -> Looks:
    return {
        name: {
            "color": COLOURS[place % len(COLOURS)],
            "linestyle": DASHES[place % len(DASHES)],
            "marker": MARKERS[place % len(MARKERS)],
            "markersize": 3.5,
            "linewidth": 1.2,
            "label": shortened(name, 32),
        }
        for place, name in enumerate(ranked)
    }


def plot_regret(axes: "Axes", searches: Sequence[Searched], looks: Looks) -> None:
    """Of one problem: medians over the seeds, in bands from the lower to the upper quartile."""
    floor = searches[0].targets[-1] / 3
    by_name = group_by(searches, lambda each: each.contender)
    for place, name in enumerate(name for name in looks if name in by_name):
        regrets = np.maximum([each.regret for each in by_name[name]], floor)
        low, middle, high = np.quantile(regrets, [0.25, 0.5, 0.75], axis=0)
        steps = np.arange(1, len(middle) + 1)
        axes.fill_between(steps, low, high, color=looks[name]["color"], alpha=0.1, linewidth=0)
        axes.plot(steps, middle, markevery=_marks(place, len(steps)), **looks[name])
    axes.set(title=searches[0].problem, xlabel="evaluations", ylabel="regret", yscale="log")
    axes.locator_params(axis="x", integer=True, nbins=5)


def plot_targets(axes: "Axes", searches: Sequence[Searched], looks: Looks, against: str) -> None:
    """The share of all targets that were reached, against `evaluations` or `seconds`."""
    by_time = against == "seconds"

    def clock(each: Searched) -> np.ndarray:
        return each.seconds if by_time else np.arange(1, len(each.regret) + 1)

    first, last = np.median([clock(each)[0] for each in searches]), max(clock(each)[-1] for each in searches)
    steps = np.geomspace(first, last, STEPS) if by_time else np.arange(1, last + 1)
    by_name = group_by(searches, lambda each: each.contender)
    for place, name in enumerate(name for name in looks if name in by_name):
        shares = [
            np.r_[0, each.reached][clock(each).searchsorted(steps, side="right")] for each in by_name[name]
        ]
        axes.plot(steps, np.mean(shares, axis=0), markevery=_marks(place, len(steps)), **looks[name])
    axes.set(
        xlabel=against, ylabel="share of targets reached", ylim=(0, 1), xscale="log" if by_time else "linear"
    )


def _marks(place: int, length: int) -> slice:
    """Staggered, so that lines that coincide do not hide each other's."""
    stride = max(length // MARKS, 1)
    return slice(place % stride, None, stride)
