"""What a design optimization found, as typed records."""

from dataclasses import dataclass

from drstrat.result import Finding


@dataclass(frozen=True, kw_only=True, eq=False)
class Evaluation(Finding):
    """One of the optimizer's trials, as a row of trace.csv."""

    source: str  # what chose the design
    design: list[float]
    incumbent: list[float]  # the design that the optimizer would have answered with at the time
    values: list[float]  # the estimates of the objective, and then of each constraint
    errors: list[float]  # their standard errors
    cost: float
    failure: str | None = None  # why it has no estimates, which are then NaN


@dataclass(frozen=True, kw_only=True, eq=False)
class SearchedDesign(Finding):
    """The final design, and how the optimizer came to it."""

    design: list[float]
    optimizer: str
    stopped: str  # "max_evaluations", or the optimizer's own reason
    feasible: bool  # by the optimizer's models, and by the fresh estimates at the final design
    path: list[Evaluation]

    @property
    def evaluations(self) -> int:
        """Those of the path, and the fresh one at the final design."""
        return len(self.path) + 1


@dataclass(frozen=True, kw_only=True, eq=False)
class FailedDesigns(Finding):
    """Those at which some goal could not be estimated, in the order that they were tried."""

    failed_designs: list[list[float]]


@dataclass(frozen=True, kw_only=True, eq=False)
class GoalAtDesign(Finding):
    """One goal of a `DesignProblem` at the final design, as its own statistic, with no offset and no sign."""

    name: str
    statistic: str  # in words
    value: float  # under the worst input model, and the worst law of its set
    standard_error: float
    bound: float  # the worst that it can be, with the problem's confidence
    limit: float | None  # None for the objective
    sign: int  # 1 if it is to be small, and −1 if large
    verdict: str | None  # of a constraint: "met", "not confirmed" or "broken"
    worst_model: str
    by_model: dict[str, float]  # under each input model's worst law


@dataclass(frozen=True, kw_only=True, eq=False)
class Confirmation(Finding):
    """What the last estimate says of each goal."""

    confidence: float
    goals: list[GoalAtDesign]
