"""Steps in an output, as its sorted values show them: a stretch that few runs fall in, with more beyond it.

A cheap level is run often enough to show a step that the few pairs of two levels never met.
"""

import numpy as np

from inner_solvers.arrays import Array

FALSE_STEPS = 0.003  # at most the chance, at each width, of finding a valley in a law that has one peak
FEWEST_SPACINGS = 5  # in a window; the next widths are each four times the last
# A smooth output may have two peaks too, as a sine has. But its valley is shallow, or holds most of the runs.
SHALLOWEST = 0.25  # the density in a valley, over that beside it
FULLEST = 0.15  # the share of the runs in it
SHOULDER = 2.5  # an exponential tail has the ratio 1, and a lognormal one of σ = 1 about 1.5
FEWEST_BEYOND = 8  # runs past a shoulder


def widest_step(outputs: Array) -> float:
    """About how far the output steps, or 0 if nothing shows that it does."""
    ordered = np.sort(outputs)
    widths = FEWEST_SPACINGS * 4 ** np.arange(12)
    valleys = [_valley(ordered, width) for width in widths[3 * widths < len(ordered)].tolist()]
    return max([*valleys, _shoulder(ordered), _shoulder(-ordered[::-1])])


def _valley(ordered: Array, width: int) -> float:
    """The breadth of the widest stretch that has denser windows of `width` spacings on both its sides.

    Under an even density, the ratio of two windows' spans has Fisher's law with 2 · width degrees of freedom each.
    """
    from scipy.special import fdtri

    ends = ordered[(len(ordered) - 1) % width // 2 :: width]
    spans = np.diff(ends)
    significant = fdtri(2 * width, 2 * width, FALSE_STEPS / len(spans) ** 2)
    dense = spans * min(significant, SHALLOWEST)  # a span below this is denser
    below = np.minimum.accumulate(spans)
    above = np.minimum.accumulate(spans[::-1])[::-1]
    valleys = np.flatnonzero(np.maximum(below, above) < dense)
    if not len(valleys):
        return 0.0
    widest = valleys[spans[valleys].argmax()]
    denser = np.flatnonzero(spans < dense[widest])
    start, stop = denser[denser < widest][-1] + 1, denser[denser > widest][0]
    return float(ends[stop] - ends[start]) if stop - start <= max(FULLEST * len(spans), 1) else 0.0


def _shoulder(ordered: Array) -> float:
    """A rare step that the output's own scatter blurs: the upper tail stretches suddenly, and then less.

    Each stride is the distance over which the count of runs beyond falls to a quarter.
    """
    counts = FEWEST_BEYOND * 2 ** np.arange(24)
    counts = counts[32 * counts <= len(ordered)]
    inner, start, stop, outer = (ordered[-quarters * counts // 4] for quarters in (64, 16, 4, 1))
    strides = stop - start
    is_shoulder = (strides > SHOULDER * (start - inner)) & (strides > outer - stop)
    return float((stop - inner)[is_shoulder].max(initial=0.0))
