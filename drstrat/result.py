"""What a study returns. The same records come back from every backend."""

import html
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from drstrat.estimates import Estimate
from drstrat.precision import STATED, further_cost
from drstrat.problems.base import Problem
from drstrat.runs import Runs
from inner_solvers import WorstCase
from inner_solvers.arrays import Array, IntArray

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, eq=False)
class Step:
    """One evaluation, as a row of trace.csv."""

    evaluation: int
    source: str
    allocation: Array
    value: float
    best: float
    lower_bound: float
    seconds: float


@dataclass(frozen=True, kw_only=True, eq=False)
class SearchSummary:
    strategy: str
    stopped: str  # "gap" or "max_evaluations"
    gap: float
    lower_bound: float
    trace: Sequence[Step]
    max_evaluations: int | None = None
    # Unless the balance is absolute, the bound and the trace are of each model's variance times its weight here.
    weights: Mapping[str, float] | None = None


@dataclass(frozen=True, kw_only=True)
class Faced:
    """The worst case found under a set that the allocation was not chosen for."""

    label: str
    scale: float
    variance: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Allocation:
    """Runs for each stratum, and the worst that the ambiguity sets can do to them.

    Args:
        runs: the whole runs in each stratum.
        strata: the strata's names.
        reference: the pmf that runs are drawn from within a stratum, over the sorted support.
        worst_cases: for each input model, the worst pmf found at `runs`, with its variance.
        nominal_variances: for each input model, the variance if it holds exactly.
        ambiguity: the name of the kind of set.
        sizes: for each input model, the sizes of its set.
        estimator: `weighted`, `control_variate` or `adaptive`.
        scale: the factor that `sizes` already include.
        order: that of a Wasserstein ball, else None.
        continuous: the best allocation if runs could be split.
        variance_continuous: the worst-case variance at `continuous`.
        search: how the outer search went, if there was one.
        str_m: the allocation that ignores ambiguity, judged under the same sets.
        faced: the worst case under other sets, if any were asked for.
        ranges: for each input model, the least and the largest estimate over its set. Only after adaptive runs.
    """

    runs: IntArray
    strata: Sequence[str]
    reference: Array
    worst_cases: Mapping[str, WorstCase]
    nominal_variances: Mapping[str, float]
    ambiguity: str
    sizes: Sequence[Mapping[str, float]]
    estimator: str = "weighted"
    scale: float = 1.0
    order: float | None = None
    continuous: Array | None = None
    variance_continuous: float | None = None
    search: SearchSummary | None = None
    str_m: "Allocation | None" = None
    faced: Sequence[Faced] = ()
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    @property
    def variance(self) -> float:
        """The worst-case variance at `runs`."""
        return max(case.variance for case in self.worst_cases.values())

    @property
    def upper_bound(self) -> float | None:
        """No set holds anything worse at `runs`. None unless every model's worst case has a proved bound."""
        bounds = [case.upper_bound for case in self.worst_cases.values() if case.upper_bound is not None]
        return max(bounds) if len(bounds) == len(self.worst_cases) else None

    @property
    def upper_bound_gap(self) -> float | None:
        """The share by which the true worst case may exceed `variance`."""
        if (bound := self.upper_bound) is None:
            return None
        if bound <= self.variance:
            return 0.0
        return bound / self.variance - 1 if self.variance > 0 else math.inf


@dataclass(frozen=True, kw_only=True, eq=False)
class Finding:
    """A typed record of something that a backend learnt beside its estimates. Each method defines its own."""

    def as_details(self) -> dict[str, Any]:
        """Its entries under `details` in result.json: by default, one for each field."""
        return {each.name: _plain(getattr(self, each.name)) for each in fields(self)}


SomeFinding = TypeVar("SomeFinding", bound=Finding)


def _plain(value: Any) -> Any:
    if isinstance(value, Finding):
        return value.as_details()
    return [_plain(item) for item in value] if isinstance(value, list) else value


@dataclass(frozen=True, kw_only=True, eq=False)
class FailedRuns(Finding):
    failed_runs: int


@dataclass(frozen=True, kw_only=True, eq=False)
class Outcome:
    """What one replication found.

    Args:
        estimates: one for each input model or statistic.
        cost: the simulator cost spent, in runs or in the problem's own unit.
        notes: what the user should know about these estimates.
        details: a backend's own findings as plain data, for result.json. Those of `findings` are added.
        findings: the same as typed records, which the report and the files are made from.
        allocation: where the runs went and their worst case, if they were not fixed by the plan.
    """

    estimates: Sequence[Estimate]
    cost: float
    notes: Sequence[str] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    findings: Sequence[Finding] = ()
    allocation: Allocation | None = None

    def __post_init__(self) -> None:
        plain = {key: value for finding in self.findings for key, value in finding.as_details().items()}
        object.__setattr__(self, "details", {**self.details, **plain})

    def found(self, kind: type[SomeFinding]) -> SomeFinding | None:
        """Look up a typed record.

        Args:
            kind: its class.

        Returns:
            The finding of that class, or None if the backend made none.
        """
        return next((finding for finding in self.findings if isinstance(finding, kind)), None)


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """What `run`, `allocate`, `evaluate` and `estimate` return. `show` prints it and `save` writes it.

    Args:
        problem: what was estimated, with whatever its pilot showed.
        backend: the backend's name.
        seed: the seed of all the randomness.
        budget: the simulator cost allowed, pilot included.
        allocation: the runs in each stratum and their worst case, if the strata are fixed.
        replicates: the outcome of each replication. Empty if nothing was simulated.
        runs: those of the first replication.
        outputs: Y for each of `runs`, once they have been simulated.
        notes: what the user should know.
        stages: each as it was planned, if the study was topped up or reused.
        awaits_outputs: whether `runs` is one batch of several, whose outputs `allocate` needs to go on.
        study_dir: the folder of the ledger, if one was kept.
        named_outputs: every output of `runs`, if the simulator gives several by name.
        is_plain_mean: whether `runs` are one design, and all weigh alike.
        planned_findings: what was fixed about `runs` before they had outputs, such as their weights.
        entries: further keys of result.json, as plain data.

    Examples:
        >>> import drstrat
        >>> result = drstrat.run(drstrat.problems.toy(), drstrat.Neyman(), replications=3)
        >>> [estimate.name for estimate in result.estimates]
        ['model_1', 'model_2']
        >>> result.to_frame().shape
        (6, 7)
    """

    problem: Problem
    backend: str
    seed: int
    budget: float | None
    allocation: Allocation | None = None
    replicates: Sequence[Outcome] = ()
    runs: Runs | None = None
    outputs: Array | None = None
    notes: Sequence[str] = ()
    stages: Sequence["Result"] = ()
    awaits_outputs: bool = False
    study_dir: Path | None = None
    named_outputs: Mapping[str, Array] = field(default_factory=dict)
    is_plain_mean: bool = False
    planned_findings: Sequence[Finding] = ()
    entries: Mapping[str, Any] = field(default_factory=dict)

    @property
    def estimates(self) -> Sequence[Estimate]:
        """Those of the first replication."""
        return self.replicates[0].estimates if self.replicates else ()

    @property
    def runs_for_precision(self) -> dict[str, int | None]:
        """The further runs with which every interval would lie within 10%, 5% and 1% of its value.

        They are in the budget's unit, under the keys "0.1", "0.05" and "0.01". A backend that learns often needs
        fewer. None says that the runs so far cannot tell, as when an interval is unbounded.
        """
        spent = self.replicates[0].cost if self.replicates else 0
        return {str(each): further_cost(self.estimates, spent, each) for each in STATED}

    def found(self, kind: type[SomeFinding]) -> SomeFinding | None:
        """Look up a typed record of the first replication.

        Args:
            kind: its class.

        Returns:
            The finding of that class, or None.
        """
        if self.replicates:
            return self.replicates[0].found(kind)
        return next((each for each in self.planned_findings if isinstance(each, kind)), None)

    def to_frame(self) -> "pd.DataFrame":
        """Tabulate the estimates, as replicates.csv does.

        Returns:
            A row for each replication and estimate, with the columns `replication`, `name`, `value`,
                `standard_error`, `lower`, `upper` and `cost`.
        """
        import pandas as pd

        return pd.DataFrame(estimate_columns(self.replicates))

    def _repr_html_(self) -> str:
        """For Jupyter: the notes, and the estimates or else the allocation. All text is escaped."""
        import pandas as pd

        table = self.to_frame()
        if table.empty and self.allocation:
            table = pd.DataFrame({"stratum": self.allocation.strata, "runs": self.allocation.runs})
        title = f"{self.problem.name}, backend {self.backend}"
        if self.allocation:
            title += f": worst case found {self.allocation.variance:.4g}"
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        return f"<b>{html.escape(title)}</b>{table.to_html(index=False, max_rows=40)}<ul>{notes}</ul>"


def estimate_columns(replicates: Sequence[Outcome]) -> dict[str, list[Any]]:
    """A row for each replication and estimate."""
    rows = [
        (number, estimate.name, estimate.value, estimate.standard_error, *estimate.interval, outcome.cost)
        for number, outcome in enumerate(replicates, 1)
        for estimate in outcome.estimates
    ]
    names = ("replication", "name", "value", "standard_error", "lower", "upper", "cost")
    return {name: [row[place] for row in rows] for place, name in enumerate(names)}
