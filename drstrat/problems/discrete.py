"""A problem on a finite support, with strata and several input models (section 4.1 of the paper)."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.helpers.units import times_unit, unit_for
from drstrat.problems.base import FiniteInputs, Problem, default_input_names
from drstrat.problems.output import Output
from drstrat.problems.provenance import Provenance
from drstrat.problems.scale import Scale
from drstrat.problems.spaces.kinds import InputSpace, Rows
from drstrat.problems.spaces.pool import Pool
from drstrat.problems.support_rows import SupportRows, unresolved_variance_notes
from drstrat.problems.task import Task
from drstrat.runs import MOST_RUNS
from drstrat.simulators.base import Simulator
from inner_solvers.arrays import Array, IntArray
from inner_solvers.form import VarianceForm

MOST_STRATA = 200
MOST_MODELS = 100
EDGE_SLACK = 1e-9  # in steps of the support


class OtherInputs(Protocol):
    """A simulator's further inputs. Every array of inputs has the uncertain inputs first, and then `names`."""

    names: tuple[str, ...]

    def draw(self, cells: IntArray, rng: np.random.Generator) -> Array:
        """All the inputs of one run in each of `cells`."""
        ...

    def input_space(self) -> InputSpace:
        """The rows or the laws of all the inputs."""
        ...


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
        variance: Var[g | x]. With neither this nor `second_moment`, g is an indicator.
        second_moment: E[g² | x], in place of `variance`. It loses the variance of a g that lies far from 0.
        models: for each input model's name, its weights or counts.
        reference: the weights that runs are drawn from. None means the mean of the models' pmfs.
        simulator: the one to use when a study names none. Allocating needs none.
        output: turns the simulator's Y into g. None means that the simulator returns g itself.
        name: the title of its results.
        input_names: one for each dimension. None means x, or x1, x2, ...
        budget: the number of runs when a study names none.
        min_per_stratum: the fewest runs that a stratum gets. With two, it shows its own variance.
        sizes: for each ambiguity set's name, the settings that it takes when given none.
        locate: names the row with a given index in an error, such as "wind.csv, line 7".
        costs: of one run at each level of the simulator, from the coarsest. The simulator then gets `level`, and the
            budget is in the unit of these. The moments are those of the finest level.

    Examples:
        >>> import drstrat
        >>> problem = drstrat.DiscreteProblem(
        ...     support=[1, 2, 3, 4],
        ...     strata=["low", "low", "high", "high"],
        ...     mean=[0.0, 0.1, 0.4, 0.9],
        ...     models={"calm": [4, 3, 2, 1], "windy": [1, 2, 3, 4]},
        ... )
        >>> problem.stratum_names
        ('low', 'high')
        >>> (problem.nominal @ problem.mean).round(2).tolist()  # E[g] under each input model
        [0.2, 0.5]
    """

    default_reference = "mean"  # what DR-strat takes when it is given none
    control: Array | None = None  # ĥ, if the estimator subtracts a control variate
    knows_scale = True  # False if `variance` is only a guess, which may share out runs but size no error
    has_moments = True  # False if `mean` and `variance` are flat guesses, as in a study with no pilot
    unit = 1.0  # `mean` and `variance` are those of g at Y / unit, so that float64 can hold them
    other_inputs: OtherInputs | None = None
    pilot_results: tuple[Array, Array] | None = None  # the inputs and outputs of a pilot that saw every input
    strata_design: Any = None  # how the strata were designed, or are to be once the backend is known
    _centers: Array | None = None

    def __init__(
        self,
        *,
        support: ArrayLike,
        strata: ArrayLike,
        mean: ArrayLike,
        models: Mapping[str, ArrayLike],
        variance: ArrayLike | None = None,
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
        costs: Sequence[float] | None = None,
    ) -> None:
        rows = SupportRows(name, support, locate)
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
        is_unstated = (
            variance is None and second_moment is None and not (self.output.tail or self.output.wohler)
        )
        self.is_indicator = is_unstated or self.output.is_event
        if variance is None:
            means, second_moments = rows.moments(mean, second_moment, self.output)
            self.mean = means[order]
            self.second_moment = second_moments[order]
        elif second_moment is None:
            means, variances = rows.central_moments(mean, variance, self.output)
            self.mean = means[order]
            self.variance = variances[order]
        else:
            raise DrstratError(f"{name} has both a variance and a second_moment. Keep only the variance.")
        if second_moment is not None and not self.is_indicator:
            self.notes += unresolved_variance_notes(name, means, rows.numbers("second_moment", second_moment))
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
        self.min_per_stratum = checks.whole("min_per_stratum", min_per_stratum, least=1, most=MOST_RUNS)
        self.sizes = dict(sizes or {})
        self.evidence: SizeSource | None = None
        self.findings = Provenance()
        self._set_costs(costs)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if isinstance(state.get("findings"), dict):  # as the first release pickled them
            self.findings = Provenance.from_entry(state["findings"])

    @property
    def variance(self) -> Array:
        """Var[g | x]. Setting it sets `second_moment` too."""
        exact = self._exact_variance
        if exact is not None and np.array_equal(self.mean**2 + exact, self.second_moment):
            return exact
        return np.maximum(self.second_moment - self.mean**2, 0.0)

    @variance.setter
    def variance(self, variance: Array) -> None:
        self._exact_variance = variance
        self.second_moment = self.mean if self.is_indicator else self.mean**2 + variance

    @cached_property
    def _exact_variance(self) -> Array | None:
        """The digits that `second_moment` loses. As a cache, it is no part of a ledger's identity."""
        return None

    @property
    def centers(self) -> Array:
        """What each stratum's runs are measured from: its E[g] under `reference`, or 0 for a probability.

        They move with the output, so that no allocation or error depends on its origin.
        """
        if self._centers is not None:
            return self._centers
        if self.is_indicator:
            return np.zeros(len(self.stratum_names))
        is_drawn = np.bincount(self.strata, self.reference)[self.strata] > 0
        weights = np.where(is_drawn, self.reference, 1.0)
        anchors = self.mean[np.unique(self.strata, return_index=True)[1]]  # keep a constant mean exact
        rises = np.bincount(self.strata, weights * (self.mean - anchors[self.strata]))
        return anchors + rises / np.bincount(self.strata, weights)

    @centers.setter
    def centers(self, centers: Array) -> None:
        self._centers = centers

    @property
    def baseline(self) -> Array:
        """What the estimator subtracts from g at each point: the control variate, or the stratum's center."""
        return self.centers[self.strata] if self.control is None else self.control

    @property
    def scale(self) -> Scale:
        """Turns outputs into the g that the moments describe."""
        return Scale(self.output, self.unit)

    def _in_unit_for(self, outputs: Array) -> Self:
        """Itself, or a copy in a unit that suits both these outputs and its moments."""
        if self.is_indicator:
            return self
        power = self.scale.power
        sizes = np.abs([self.baseline, self.mean, np.sqrt(self.variance) * self.knows_scale]) ** (1 / power)
        ratio = Scale.of(self.output, outputs / self.unit, sizes).unit
        if ratio == 1:
            return self
        other = copy.copy(self)
        other.unit = self.unit * ratio
        other.mean = times_unit(self.mean, ratio, -power)
        other.centers = times_unit(self.centers, ratio, -power)
        other.control = None if self.control is None else times_unit(self.control, ratio, -power)
        other.knows_scale = self.knows_scale and bool(self.variance.any())  # all 0 may be underflow
        other.variance = times_unit(self.variance, ratio, -2 * power) if self.knows_scale else self.variance
        return other

    @property
    def support_names(self) -> tuple[str, ...]:
        """Those of the uncertain inputs, which come first among `input_names`."""
        return self.input_names[: self.support.shape[1]]

    @property
    def finite_inputs(self) -> FiniteInputs:
        """The support and the pmfs on it."""
        return FiniteInputs(
            names=self.support_names, support=self.support, models=self.models, reference=self.reference
        )

    @property
    def stated_output(self) -> Output | None:
        """`output`, or None if `mean` holds probabilities and no threshold says of what."""
        return None if self.is_indicator and not self.output.is_event else self.output

    def task(self) -> Task:
        """The stated moments are left out for a quantile, for several quantities, and at a size that needs a unit."""
        has_moments = self.has_moments and not self.quantities and not self.output.tail
        stated = (self.mean, np.sqrt(self.variance))
        is_ordinary = self.is_indicator or self.unit == unit_for(*stated) == 1
        return replace(
            super().task(),
            stated=stated if has_moments and is_ordinary else None,
            pilot=self.pilot_results if self.other_inputs else None,
            records=self.findings.records,
        )

    def asking(self, outputs: Mapping[str, Output]) -> Self:
        """The pilot's fit is left out of its record, since that was of the old g."""
        other = super().asking(outputs)
        other.is_indicator = other.output.is_event
        other.findings = replace(self.findings, pilot=None)
        return other

    def input_space(self) -> InputSpace:
        if self.other_inputs is not None:
            return self.other_inputs.input_space()
        points, uncertain = self.support.shape
        return Rows(Pool(inputs=self.support, cells=np.arange(points), shares=np.ones(points)), uncertain)

    def form(self, allocation: ArrayLike, reference: Array | None = None) -> VarianceForm:
        """Build the estimator's variance as a function of the input pmf (equation 4.3, for g − `baseline`).

        Args:
            allocation: the runs in each stratum, which need not be whole.
            reference: the pmf that the runs are drawn from. None means the problem's own.

        Returns:
            The quadratic form that the inner solvers maximize.
        """
        mean, second_moment = self.mean, self.second_moment
        if (baseline := self.baseline).any():
            mean = self.mean - baseline
            second_moment = self.variance + mean**2
        return VarianceForm(
            strata=self.strata,
            reference=self.reference if reference is None else reference,
            mean=mean,
            second_moment=second_moment,
            allocation=np.asarray(allocation, dtype=np.float64),
        )

    def points_at(self, inputs: Array) -> IntArray:
        """Find where inputs lie on the support.

        Args:
            inputs: (runs, dimensions), or with the other inputs after those.

        Returns:
            The index of the support point nearest to each row.
        """
        uncertain = inputs[:, : self.support.shape[1]]
        if uncertain.shape != inputs.shape:  # a table's own values, of which a bin holds its lower edge
            steps = [np.diff(np.unique(column)).min(initial=1.0) for column in self.support.T]
            uncertain = uncertain + EDGE_SLACK * np.array(steps)
        return self._tree.query(uncertain)[1]

    def with_strata(self, labels: IntArray) -> Self:
        """Put the points in other strata.

        Args:
            labels: a whole number for each point of the support.

        Returns:
            A copy whose strata are named 1, 2, ... in the order of their first points.
        """
        _, firsts, numbers = np.unique(labels, return_index=True, return_inverse=True)
        other = copy.copy(self)
        other.strata = np.argsort(np.argsort(firsts))[numbers]
        other.stratum_names = tuple(str(k + 1) for k in range(len(firsts)))
        return other

    def cell_tags(self, cells: IntArray) -> dict[str, np.ndarray]:
        return {"stratum": np.array(self.stratum_names)[self.strata[cells]]}

    def result_entries(self, allocated_strata: Sequence[str]) -> dict[str, Any]:
        """Say what a discrete problem adds to result.json.

        Args:
            allocated_strata: the names of the strata in the result's allocation, if it has one.

        Returns:
            `support`, `study`, `output_unit` unless it is 1, and `support_strata` if the runs were allocated to the
                problem's own strata.
        """
        own_strata = tuple(allocated_strata) == self.stratum_names
        return {
            "support": self.support,
            "output_unit": None if self.unit == 1 else self.unit,
            "study": self.findings.as_entry() or None,
            "support_strata": self._stratum_labels() if own_strata else None,
        }

    def plan_entries(self) -> dict[str, Any]:
        """Say what must be stored to estimate from the runs later, without this object.

        Returns:
            The output, the strata, the moments and the input models, for the key `plan` in result.json.
        """
        return super().plan_entries() | {
            "strata": self._stratum_labels(),
            "mean": self.mean,
            "second_moment": None if self.is_indicator else self.second_moment,
            "variance": None if self.is_indicator else self.variance,
            "knows_scale": self.knows_scale,
            "has_moments": self.has_moments,
            "models": self.models,
        }

    def _stratum_labels(self) -> list[str]:
        return [self.stratum_names[stratum] for stratum in self.strata]

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.support)
