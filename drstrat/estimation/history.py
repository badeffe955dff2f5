"""What the backends for continuous inputs record beside their estimate."""

from dataclasses import dataclass

from drstrat.result import Finding


@dataclass(frozen=True, kw_only=True, eq=False)
class RunningEstimate(Finding):
    """Where the estimate stood after one batch."""

    runs: int  # made so far, with the pilot
    batch_value: float  # from this batch alone
    value: float  # from all batches so far
    interval: tuple[float, float]  # of `value`


@dataclass(frozen=True, kw_only=True, eq=False)
class BatchHistory(Finding):
    """The estimate, batch by batch."""

    pilot: int  # the first runs, which are no part of the estimate
    batches: list[RunningEstimate]


@dataclass(frozen=True, kw_only=True, eq=False)
class ImportantInputs(Finding):
    """The columns of the inputs, by their falling effect on the metamodel."""

    important_inputs: list[int]
