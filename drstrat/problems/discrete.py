"""A problem on a finite support, with strata and several input models (section 4.1 of the paper)."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from drstrat import checks
from drstrat.errors import DrstratError
from drstrat.problems.base import Output, Problem, default_input_names
from drstrat.simulators.base import Simulator
from inner_solvers.arrays import Array, BoolArray, IntArray, as_points
from inner_solvers.form import VarianceForm

MOST_POINTS = 20_000
MOST_STRATA = 200
MOST_MODELS = 100


class SizeSource(Protocol):
    """Where a problem finds the sizes of the ambiguity sets that were given none.

    `kind` is a set's name, such as "l2", and `key` is one of its sizes, such as "radius".
    """

    def stated(self, model: str, kind: str, key: str) -> float | None:
        """The size that the user put on this input model, if any."""
        ...

    def size(self, model: str, kind: str, key: str, order: float) -> float | None:
        """The size that the data give, or None if they give none. `order` is a Wasserstein ball's."""
        ...

    def notes(self, kind: str, chosen: Mapping[str, Mapping[str, float]]) -> list[str]:
        """What to tell the user about `chosen`: for each input model, the sizes that came from `size`."""
        ...


class DiscreteProblem(Problem):
    """Estimate E[g] under each of `models`, from one set of runs.

    Every array has a row for each support point, in any order: rows are sorted by `support`, and strata
    are numbered as they first appear after that.

    Args:
        support: the inputs, (points,) or (points, dimensions).
        strata: a label for each point.
        mean: E[g | x].
        second_moment: E[g² | x]. None means that g is an indicator.
        models: for each input model's name, its weights or counts.
        reference: the weights that runs are drawn from. None means the mean of the models' pmfs.
        sizes: for each ambiguity set's name, the settings that it takes when given none.
        locate: names the row with a given index in an error, such as "wind.csv, line 7".
    """

    default_reference = "mean"  # what DR-strat takes when it is given none
    control: Array | None = None  # ĥ, if the estimator subtracts a control variate

    def __init__(
        self,
        *,
        support: ArrayLike,
        strata: ArrayLike,
        mean: ArrayLike,
        models: Mapping[str, ArrayLike],
        second_moment: ArrayLike | None = None,
        reference: ArrayLike | None = None,
        simulator: Simulator | None = None,
        output: Output | None = None,
        name: str = "problem",
        input_names: Sequence[str] | None = None,
        budget: int | None = None,
        min_per_stratum: int = 2,
        sizes: Mapping[str, Mapping[str, Any]] | None = None,
        locate: Callable[[int], str] = "Index {}".format,
    ) -> None:
        rows = _Rows(name, support, locate)
        input_names = input_names or default_input_names(rows.points.shape[1])
        super().__init__(
            name=name, input_names=input_names, output=output, simulator=simulator, budget=budget
        )
        if len(self.input_names) != rows.points.shape[1]:
            raise DrstratError(
                f"{name} has {rows.points.shape[1]} inputs, and input_names is {list(self.input_names)}. "
                "Give one name for each."
            )
        if not isinstance(models, Mapping):
            raise DrstratError(f"{name}: give a name for each input model: models={{'a': weights}}.")
        if not 1 <= len(models) <= MOST_MODELS:
            raise DrstratError(f"{name} has {len(models)} input models. Give it from 1 to {MOST_MODELS}.")
        order = rows.order
        self.support = rows.points[order]
        self.is_indicator = second_moment is None or self.output.is_event
        moments = rows.moments(mean, second_moment, self.output)
        self.mean, self.second_moment = (moment[order] for moment in moments)
        self.models = {str(key): rows.pmf(f"the weight of {key}", p)[order] for key, p in models.items()}
        self.nominal = np.array(list(self.models.values()))  # (models, points)
        self.reference = (
            self.nominal.mean(axis=0) if reference is None else rows.pmf("reference", reference)[order]
        )
        labels = rows.labels(strata)[order].tolist()
        numbers = {label: k for k, label in enumerate(dict.fromkeys(labels))}
        if len(numbers) > MOST_STRATA:
            raise DrstratError(
                f"{name} has {len(numbers)} strata, and the limit is {MOST_STRATA}. Merge some."
            )
        self.stratum_names = tuple(numbers)
        self.strata = np.array([numbers[label] for label in labels])
        self.min_per_stratum = checks.whole("min_per_stratum", min_per_stratum, least=1)
        self.sizes = dict(sizes or {})
        self.evidence: SizeSource | None = None
        self.findings: dict[str, Any] = {}  # plain data on where the problem came from, for result and report

    def form(self, allocation: ArrayLike, reference: Array | None = None) -> VarianceForm:
        """The estimator's variance under `allocation`, as a function of the input pmf (equation 4.3)."""
        mean, second_moment = self.mean, self.second_moment
        if self.control is not None:  # the moments of g − ĥ
            mean = self.mean - self.control
            second_moment = np.maximum(self.second_moment - self.mean**2, 0.0) + mean**2
        return VarianceForm(
            strata=self.strata,
            reference=self.reference if reference is None else reference,
            mean=mean,
            second_moment=second_moment,
            allocation=np.asarray(allocation, dtype=np.float64),
        )

    def points_at(self, inputs: Array) -> IntArray:
        """The index of the support point nearest to each row of `inputs`."""
        return self._tree.query(inputs)[1]

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.support)


class _Rows:
    """Checks the columns of a problem, and names the first row at fault."""

    def __init__(self, name: str, support: ArrayLike, locate: Callable[[int], str]) -> None:
        self._name, self._locate = name, locate
        points = np.atleast_1d(self._floats("support", support))
        if not 1 <= len(points) <= MOST_POINTS:
            raise DrstratError(
                f"{name} has {len(points):,} support points. Give it from 1 to {MOST_POINTS:,}, "
                "binning the input more coarsely if need be."
            )
        self.points = as_points(points)
        unusable = np.asarray(~np.isfinite(self.points).all(axis=1))
        self._refuse(unusable, self.points, "x is {}. Give a finite number.")
        self.order = np.lexsort(self.points.T[::-1])
        repeats = np.flatnonzero((np.diff(self.points[self.order], axis=0) == 0).all(axis=1))
        if len(repeats):
            first, second = self.order[repeats[0] : repeats[0] + 2]
            raise DrstratError(
                f"{locate(second)}: x = {_shown(self.points[first])} is repeated "
                f"({locate(first)} has it too). "
                "Keep one row for each support point, with the weights added up."
            )

    def column(self, what: str, values: np.ndarray) -> np.ndarray:
        if values.shape != (len(self.points),):
            raise DrstratError(
                f"{self._name}: {what} has shape {values.shape}. "
                f"Give one value for each of the {len(self.points)} support points."
            )
        return values

    def numbers(self, what: str, values: ArrayLike) -> Array:
        column = self.column(what, self._floats(what, values))
        self._refuse(~np.isfinite(column), column, what + " is {}. Give a finite number.")
        return column

    def labels(self, strata: ArrayLike) -> np.ndarray:
        given = self.column("strata", np.asarray(strata, dtype=object))
        for row, label in enumerate(given):
            if label is None or str(label).strip().lower() in ("", "nan", "<na>"):
                raise DrstratError(f"{self._locate(row)}: stratum is missing. Give it a label.")
        return given.astype(str)

    def pmf(self, what: str, values: ArrayLike) -> Array:
        weights = self.numbers(what, values)
        self._refuse(weights < 0, weights, what + " is {}, which is negative. Give a weight of 0 or more.")
        if not weights.any():
            raise DrstratError(f"{self._name}: {what} is 0 in every row. Give it some mass, or remove it.")
        weights = weights / weights.max()  # so that the sum cannot overflow
        return weights / weights.sum()

    def moments(
        self, mean: ArrayLike, second_moment: ArrayLike | None, output: Output
    ) -> tuple[Array, Array]:
        first = self.numbers("mean", mean)
        if output.is_event:
            second = first if second_moment is None else self.numbers("second_moment", second_moment)
            self._refuse(
                (first < 0) | (first > 1) | ~np.isclose(second, first, rtol=1e-5, atol=0),
                first,
                f"mean is {{}}, and the output is {output}. Give that probability at each x as the mean, "
                "with no second_moment; or remove the threshold to estimate E[Y].",
            )
            return first, first
        if second_moment is None:
            self._refuse(
                (first < 0) | (first > 1),
                first,
                "mean is {}, outside [0, 1]. With no second_moment, mean is a probability: "
                "correct it, or add a second_moment column that holds E[g² | x].",
            )
            return first, first
        second = self.numbers("second_moment", second_moment)
        # A noiseless g, written to six digits, may fall short of mean² by rounding alone.
        self._refuse(
            second < first**2 * (1 - 2e-5),
            second,
            "second_moment is {}, below the squared mean. It is E[g² | x]: the variance plus mean².",
        )
        return first, np.maximum(second, first**2)

    def _floats(self, what: str, values: ArrayLike) -> Array:
        try:
            return np.asarray(values, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise DrstratError(f"{self._name}: {what} must be an array of numbers ({error}).") from error

    def _refuse(self, bad: BoolArray, values: Array, complaint: str) -> None:
        if bad.any():
            row = int(bad.argmax())
            raise DrstratError(f"{self._locate(row)}: {complaint.replace('{}', _shown(values[row]))}")


def _shown(values: Array) -> str:
    return ", ".join(f"{value:.10g}" for value in np.atleast_1d(values))
