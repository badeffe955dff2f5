"""Outputs that lie far from the others, such as the 9999 of a structure that has collapsed.

A smooth regression cannot follow such a jump, and is spoilt everywhere by trying. An event asks only on which side of
its threshold they lie. So they are replaced by what the other runs forecast there, kept on their own side.
"""

from typing import NamedTuple

import numpy as np

from drstrat.problems.output import Output
from inner_solvers.arrays import Array, BoolArray

FAR = 3  # times as far out as every nearer output
# A fit that passes through its runs is spoilt more by mending a steep output than by leaving it.
FAR_WITHOUT_NOISE = 10
LEAST_NEAR = 8  # runs to compare with; for a continuous Y, all are that near once in (1 + FAR)⁸ samples
SEVERAL = 3  # one or two may be a long tail's
# The first runs are spread out, and so show the output's usual size: 12 in a study that learns first, else 30.
FIRST_RUNS = (12, 30)


class Collapse(NamedTuple):
    """The `runs` whose outputs are far out, each with the limit that it lies beyond, and on which side."""

    runs: tuple[int, ...]
    limits: tuple[float, ...]
    sides: tuple[float, ...]

    def mended(self, outputs: Array, forecasts: Array) -> Array:
        """`forecasts` are of these runs. One on the wrong side of its limit is mirrored in it."""
        mended = outputs.copy()
        mended[list(self.runs)] = self.limits + self.sides * np.abs(forecasts - self.limits)
        return mended


def find_collapse(output: Output, outputs: Array, far: float = FAR) -> Collapse | None:
    """None if no output is far out, or if `output` is a mean, for which their size counts. NaN is never far."""
    finished = np.flatnonzero(~np.isnan(outputs))
    outputs = outputs[finished]
    if output.is_mean or len(outputs) <= LEAST_NEAR:
        return None
    if output.tail is not None:
        beyond = output.tail.sign * outputs
        is_far = _lies_past_a_gap(beyond - beyond.min(), far)
        limits = np.full(len(outputs), output.tail.sign * beyond[~is_far].max())
    else:
        thresholds = np.array([each for each in (output.below, output.above) if each is not None])
        limits = thresholds[np.abs(outputs[:, None] - thresholds).argmin(axis=1)]
        distances = np.abs(outputs - limits)
        is_far = _lies_past_a_gap(distances, far) | _jumps_at_the_threshold(
            distances, output(outputs) == 1, far
        )
    if not is_far.any() or len(np.unique(outputs[~is_far])) < LEAST_NEAR:
        return None
    parts = finished, limits, np.sign(outputs - limits)
    return Collapse(*(tuple(each[is_far].tolist()) for each in parts))


def _lies_past_a_gap(distances: Array, far: float) -> BoolArray:
    """Later runs crowd at the threshold, so a gap counts only beyond the usual distance of the first ones."""
    ordered = np.sort(distances)
    usual = max(np.median(distances[:count]) for count in FIRST_RUNS)
    is_wide = (ordered[1:] > far * ordered[:-1]) & (ordered[:-1] >= usual)
    return distances > np.min(ordered[:-1][is_wide], initial=np.inf)


def _jumps_at_the_threshold(distances: Array, is_event: BoolArray, far: float) -> BoolArray:
    """Every event is far out if safe runs come much closer to the threshold than any of them does.

    Or else if Y explodes beyond it, so that several events lie much further out than any safe run.
    """
    of_events, of_safe = distances[is_event], distances[~is_event]
    if not len(of_events) or len(of_safe) < LEAST_NEAR:
        return np.zeros_like(is_event)
    jumps = of_events.min() > far * np.sort(of_safe)[LEAST_NEAR - 1]
    explodes = np.count_nonzero(of_events > far * of_safe.max()) >= min(SEVERAL, len(of_events) / 2)
    return is_event & (jumps or explodes)
