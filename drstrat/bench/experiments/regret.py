"""True regret: how far a search's best value so far is above the optimum."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drstrat.bench.experiments.shared import results
from drstrat.bench.records import Job
from drstrat.errors import FileError
from drstrat.tables import read_table
from inner_solvers.arrays import Array


@dataclass(frozen=True)
class Optimum:
    """A bracket on the least worst-case variance. Regret is measured from `low`, so it is not understated."""

    low: float
    high: float

    @classmethod
    def among(cls, jobs: Sequence[Job]) -> "Optimum":
        """From jobs that all minimize the same function."""
        records = results(jobs)
        low = max(record["lower_bound"] for record in records)
        keys = ("worst_case_variance", "worst_case_variance_continuous")
        return cls(low, min(record[key] for record in records for key in keys))

    @property
    def width(self) -> float:
        """As a share of the optimum. It is negative if some inner search missed a worst case."""
        return self.high / self.low - 1


@dataclass(frozen=True, eq=False)
class Curve:
    """One search. It reads the trace, since the allocation in whole runs was improved against the cuts."""

    regret: Array  # after each evaluation
    seconds: Array
    max_evaluations: int
    rescued: int  # steps that the cuts' minimizer or a fallback chose in place of the acquisition

    @classmethod
    def of(cls, job: Job, optimum: Optimum) -> "Curve":
        (record,) = results([job])
        trace = read_table(job.folder / "trace.csv")
        if len(trace) != record["evaluations"]:
            raise FileError(
                f"{job.folder / 'trace.csv'} has {len(trace)} rows, not {record['evaluations']}. "
                "Remove the job's folder, and run the sweep again."
            )
        others = sum(source in ("cut_minimizer", "fallback") for source in trace.labels("source"))
        return cls(
            regret=np.maximum(trace.numbers("best") / optimum.low - 1, 0.0),
            seconds=trace.numbers("seconds"),
            max_evaluations=record["max_evaluations"],
            rescued=0 if record["outer"] == "cutting_plane" else others,
        )

    @property
    def evaluations(self) -> Array:
        return np.arange(1.0, len(self.regret) + 1)

    def reaches(self, target: float) -> bool:
        return bool(self.regret[-1] <= target)

    def cost_to(self, target: float) -> tuple[int, float]:
        """The evaluations and seconds until the regret is `target` or less; the whole budget if it never is."""
        if not self.reaches(target):
            return self.max_evaluations, float(self.seconds[-1])
        first = int(np.argmax(self.regret <= target))
        return first + 1, float(self.seconds[first])


def quartiles(curves: Sequence[Curve], against: str) -> tuple[Array, Array]:
    """Steps along `against`, and the regret's three quartiles there. A search that stopped keeps its last value."""
    clocks = [getattr(curve, against) for curve in curves]
    steps = np.unique(np.concatenate(clocks))
    steps = steps[steps >= max(clock[0] for clock in clocks)]
    regrets = [
        curve.regret[np.searchsorted(clock, steps, side="right") - 1]
        for curve, clock in zip(curves, clocks, strict=True)
    ]
    return steps, np.quantile(regrets, [0.25, 0.5, 0.75], axis=0)
