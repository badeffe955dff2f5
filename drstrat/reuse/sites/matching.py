"""A new site's inputs in the terms of the study's: inputs are matched by name, and labels by their text."""

from collections.abc import Sequence

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers.input_types import REAL, InputTypes
from drstrat.problems.base import Problem
from drstrat.problems.laws.densities import LOG_ATOM
from drstrat.problems.models.family import Points
from inner_solvers.arrays import Array


class Matching:
    """`names` and `types` are the site's. It may leave out the study's `derived` inputs, which the others fix."""

    def __init__(
        self, study: Problem, derived: Sequence[int], title: str, names: Sequence[str], types: InputTypes
    ) -> None:
        needed = [name for place, name in enumerate(study.input_names) if place not in derived]
        if not set(needed) <= set(names) <= set(study.input_names):
            raise DrstratError(
                f"{title} has the inputs {', '.join(names)}, and the study of {study.name} has {', '.join(needed)}. "
                "Give a new site the same inputs, under the same names."
            )
        self._count = len(study.input_names)
        self._places = [study.input_names.index(name) for name in names]
        study_types = study.input_types or [REAL] * self._count
        self._labels = []
        for name, place, own in zip(names, self._places, types or [REAL] * len(names), strict=True):
            if bool(own.labels) != bool(study_types[place].labels):
                raise DrstratError(
                    f"{name} is a number in one of {title} and the study, and a label in the other. Make them alike."
                )
            self._labels.append((list(map(str, own.labels)), list(map(str, study_types[place].labels))))
        self._points: dict[int, tuple[Array, Points, Array]] = {}

    def to_study(self, points: Array) -> Array:
        """NaN stands for a label that the study lacks, and for a derived input that the site leaves out."""
        inputs = np.full((len(points), self._count), np.nan)
        for column, place, (own, studied) in zip(points.T, self._places, self._labels, strict=True):
            inputs[:, place] = _relabelled(column, own, studied)
        return inputs

    def to_site(self, inputs: Array) -> tuple[Points, Array]:
        """The study's inputs as the site's laws take them, and what to add to the log density of each.

        That is −inf for a label which the site lacks, and an atom for each derived input that it leaves out.
        """
        if id(inputs) not in self._points:  # the sites of one family then share their work
            pairs = zip(self._places, self._labels, strict=True)
            own = np.column_stack([_relabelled(inputs[:, at], old, new) for at, (new, old) in pairs])
            added = np.where(np.isnan(own).any(axis=1), -np.inf, LOG_ATOM * self.left_out)
            self._points[id(inputs)] = inputs, Points(np.nan_to_num(own)), added
        return self._points[id(inputs)][1:]

    @property
    def left_out(self) -> int:
        return self._count - len(self._places)


def _relabelled(column: Array, old: list[str], new: list[str]) -> Array:
    if not old:
        return column
    places = np.array([new.index(label) if label in new else np.nan for label in old], dtype=np.float64)
    return places[np.rint(column).astype(np.int64)]
