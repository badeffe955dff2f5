"""Every search of a bench sweep, as its regret after each evaluation."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from drstrat.bench.experiments.shared import config_group, results
from drstrat.bench.records import Job
from drstrat.bench.suite.contenders import FAILED, OWN
from drstrat.errors import DrstratError
from drstrat.tables import read_table
from inner_solvers.arrays import Array

COMPARED = ("acquisition", "surrogate", "outer")  # the config groups that tell contenders apart
TARGETS = 20  # evenly spaced in the logarithm, from a problem's easiest regret to its hardest


@dataclass(frozen=True, eq=False)
class Searched:
    """One contender on one problem and seed."""

    contender: str
    problem: str
    seed: int
    starts: int
    regret: Array  # of the best so far, after each evaluation
    seconds: Array
    targets: Array
    failed_steps: int

    @property
    def reached(self) -> Array:
        """The share of the targets, after each evaluation."""
        return (self.regret[:, None] <= self.targets).mean(axis=1)

    @property
    def score(self) -> float:
        """The mean of that over the contender's own evaluations, so that it pays to be both quick and close."""
        return float(self.reached[self.starts :].mean())


def is_compared(key: str) -> bool:
    return config_group(key) in COMPARED


def read_searches(jobs: Sequence[Job]) -> tuple[list[Searched], list[str]]:
    """Also a warning for each job that cannot be read. Regret is from the best value that anything found."""
    traces: dict[tuple[str, str, int], list] = {}  # by contender, problem and seed
    unread = []
    described: dict[tuple[str, int], dict] = defaultdict(dict)
    for job in jobs:
        (record,) = results([job])
        try:
            found = {(name, problem, record["seed"]): rest for name, problem, *rest in _traces(job)}
        except DrstratError as error:
            unread.append(f"Job {job.number} is left out. {error}")
            continue
        traces |= {key: trace for key, trace in found.items() if key not in traces}  # a control counts once
        for problem, entry in record["suite"].items():
            described[problem, record["seed"]] |= {
                key: value for key, value in entry.items() if value is not None
            }
    best = {block: entry.get("best_known", np.inf) for block, entry in described.items()}
    for (_, problem, seed), (values, _, _) in traces.items():
        best[problem, seed] = min(best[problem, seed], values.min())
    searches = [
        Searched(
            contender=name,
            problem=problem,
            seed=seed,
            starts=described[problem, seed]["starts"],
            regret=np.minimum.accumulate(values) / best[problem, seed] - 1,
            seconds=seconds,
            targets=_ladder(*described[problem, seed]["targets"]),
            failed_steps=failed,
        )
        for (name, problem, seed), (values, seconds, failed) in traces.items()
    ]
    return searches, unread


def _ladder(easiest: float, hardest: float) -> Array:
    return np.geomspace(easiest, hardest, TARGETS)


def _traces(job: Job) -> Iterator[tuple[str, str, Array, Array, int]]:
    table = read_table(job.folder / "trace.csv")
    names, problems, sources = (
        np.array(table.labels(column)) for column in ("contender", "problem", "source")
    )
    values, seconds = table.numbers("value"), table.numbers("seconds")
    for name, problem in dict.fromkeys(zip(names.tolist(), problems.tolist(), strict=True)):
        rows = (names == name) & (problems == problem)
        yield (
            _name(job) if name == OWN else name,
            problem,
            values[rows],
            seconds[rows],
            int(sum(sources[rows] == FAILED)),
        )


def _name(job: Job) -> str:
    """By the keys that varied."""
    keys = {"acquisition": "greedy"} | {
        key: value for key, value in job.keys.items() if is_compared(key) and value
    }
    return ", ".join(
        value if key in COMPARED else f"{key.partition('.')[2]}={value}" for key, value in keys.items()
    )
