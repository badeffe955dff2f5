"""How much of a new site the study's runs could reach, and what the user is told if that is too little."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from drstrat.errors import DrstratError
from drstrat.estimates import Estimate, probability_estimate
from drstrat.helpers.input_types import InputTypes
from drstrat.helpers.notes import Kind, Note, some_of
from drstrat.problems.spaces.pool import Pool
from drstrat.reuse.sites.on_cells import scales_of
from drstrat.reuse.sites.reading import Site
from inner_solvers.arrays import Array, BoolArray, IntArray

# docs/guides/resume.md has the coverage on either side of these two.
FEW_RUNS = 30
LEAST_RUNS = 5
SURE = 5  # standard errors by which a pool's mass must fall short of 1, to show a part that is not reached
SAME_VALUE = 1e-9  # relative
SPACED_POINTS = 2**12  # of a pool, whose spacing tells a gap in it from a place that it does not reach
WAY_OUT = "plan a new study that has it among its models"


class Reach:
    """The inputs from which runs were drawn, in the `columns` that are not derived."""

    def __init__(self, pools: Sequence[Pool], columns: IntArray, types: InputTypes) -> None:
        self._inputs = np.vstack([pool.inputs[:, columns] for pool in pools])
        self._columns = columns
        slack = SAME_VALUE * np.abs(self._inputs).max(axis=0)
        self._lows, self._highs = self._inputs.min(axis=0) - slack, self._inputs.max(axis=0) + slack
        self._labels = {
            place: np.unique(self._inputs[:, place])
            for place, column in enumerate(columns)
            if types and types[column].labels
        }

    def missed(self, site: Site, *, is_jointly: bool = False) -> float:
        """The site's mass beyond some input's range. `is_jointly` adds what lies far from all the drawn inputs."""
        points = site.points[:, self._columns]
        is_within = ((self._lows <= points) & (points <= self._highs)).all(axis=1)
        for place, labels in self._labels.items():
            is_within &= np.isin(points[:, place], labels)
        if is_jointly:
            is_within[is_within] = self._is_near(points[is_within])
        return float(site.masses[~is_within].sum())

    def _is_near(self, points: Array) -> BoolArray:
        """Whether each is no further from the drawn inputs than the loneliest of those is from the rest."""
        from scipy.spatial import KDTree

        scales = scales_of(self._spaced)
        tree = KDTree(self._spaced / scales)
        widest = tree.query(self._spaced / scales, k=2)[0][:, 1].max()
        return np.asarray(tree.query(points / scales)[0] <= widest)

    @cached_property
    def _spaced(self) -> Array:
        rng = np.random.default_rng(0)
        return np.unique(self._inputs[rng.permutation(len(self._inputs))[:SPACED_POINTS]], axis=0)


def shortfall(pools: Sequence[Pool]) -> float:
    """By how much a law's masses on random pools fall short of 1, if that is beyond chance."""
    sums = np.concatenate(
        [np.bincount(pool.blocks, pool.shares) for pool in pools if pool.blocks is not None]
    )
    sums = sums * (len(sums) / len(pools))  # each block then stands for the whole law
    missing = 1 - float(sums.mean())
    return missing if missing > SURE * sums.std(ddof=1) / np.sqrt(len(sums)) + SAME_VALUE else 0.0


def titled(name: str) -> str:
    return name or "the new law"


def refuse_missed(name: str, missed: float, most: float) -> None:
    if missed > most:
        raise DrstratError(
            f"The runs do not cover {titled(name)}: {missed:.0%} of its mass lies beyond the inputs from which they "
            f"were drawn, so its estimate would be badly biased. Check its units and labels, or {WAY_OUT}."
        )


def missed_notes(missed: Mapping[str, float]) -> list[str]:
    if not missed:
        return []
    names = some_of([f"{titled(name)} ({100 * share:.2g}%)" for name, share in missed.items()])
    text = (
        f"The runs do not cover all of {names}: that share of the mass lies beyond the inputs from which they were "
        "drawn, and biases the estimate. Only a probability's interval allows for it."
    )
    return [Note(text, Kind.WARNING)]


def few_runs_notes(sizes: Mapping[str, float]) -> list[str]:
    """It refuses a site with next to no effective runs."""
    for name, size in sizes.items():
        if size < LEAST_RUNS:
            raise DrstratError(
                f"The runs do not cover {titled(name)}: they are worth {size:.2g} runs of it, and {LEAST_RUNS} are "
                f"the least that an estimate takes. Check its units, or {WAY_OUT}."
            )
    few = [f"{titled(name)} ({size:.0f})" for name, size in sizes.items() if size < FEW_RUNS]
    text = (
        f"The runs hardly cover {some_of(few)}: with so few effective runs, an interval can be too narrow. "
        "Plan a new study for such a site."
    )
    return [Note(text, Kind.WARNING)] * bool(few)


def probability_allowing(estimate: Estimate, missed: float, size: float) -> Estimate:
    """The `missed` mass may be all events or none. And `size` effective runs that saw no event do not rule one out."""
    if not estimate.standard_error and np.isfinite(size):
        unseen = probability_estimate(estimate.name, estimate.value, 0.0, event_weight=1 / size)
        estimate = replace(estimate, standard_error=unseen.standard_error, interval=unseen.interval)

    def widened(ends: tuple[float, float]) -> tuple[float, float]:
        return ends[0] * (1 - missed), ends[1] + missed

    if_random = estimate.interval_if_random and widened(estimate.interval_if_random)
    return replace(estimate, interval=widened(estimate.interval), interval_if_random=if_random)
