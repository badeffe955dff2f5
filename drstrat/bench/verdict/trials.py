"""Every trial of a sampling verdict, under its contender's name in words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from drstrat.bench.experiments.shared import config_group
from drstrat.bench.records import Job
from drstrat.errors import DrstratError
from drstrat.tables import read_table

DEFAULT = "dr_adaptive"
BACKENDS = {
    DEFAULT: "Adaptive DR-strat",
    "dr_strat": "DR-strat with a pilot",
    "crude": "Crude sampling",
    "sobol": "Sobol points",
    "lhs": "Latin hypercube",
    "tree": "Tree strata",
    "tree_published": "Tree strata, as published",
    "score_strata": "Strata of a score",
    "surrogate_tree": "Tree of a surrogate",
}
LEAST_ERROR = 1e-12  # a study that is exact has no logarithm


@dataclass(frozen=True)
class Tried:
    """A `Trial` of one contender and seed."""

    contender: str
    problem: str
    seed: int
    budget: int
    error: float
    is_exact: bool
    bias: float
    coverage: float
    width: float
    seconds: float


def in_words(name: str) -> str:
    return name.replace("_", " ")


def contender_of(keys: Mapping[str, str]) -> str:
    """By the keys that varied. One that changes a part of the default backend is named for that part alone."""
    backend = keys.get("backend") or DEFAULT
    groups = {key for key in keys if "." not in key}
    parts = [
        f"{in_words(value)} {key}"
        if key in groups
        else f"{in_words(key.rpartition('.')[2])} {in_words(value)}"
        for key, value in keys.items()
        if value and key not in ("backend", "seed") and config_group(key) != "suite"
    ]
    name = ", ".join([BACKENDS.get(backend, in_words(backend))] * (backend != DEFAULT or not parts) + parts)
    return name[0].upper() + name[1:]


def read_trials(jobs: Sequence[Job]) -> tuple[list[Tried], list[str]]:
    """Also a warning for each job that cannot be read."""
    found, unread = [], []
    for job in jobs:
        try:
            found += _trials(job)
        except DrstratError as error:
            unread.append(f"Job {job.number} is left out. {error}")
    return found, unread


def _trials(job: Job) -> list[Tried]:
    assert job.result is not None
    table = read_table(job.folder / "trace.csv")
    columns = {name: table.numbers(name) for name in ("error", "bias", "coverage", "width", "seconds")}
    columns["error"] = np.maximum(columns["error"], LEAST_ERROR)
    rows = zip(table.labels("problem"), table.numbers("budget"), table.labels("is_exact"), strict=True)
    return [
        Tried(
            contender=contender_of(job.keys),
            problem=problem,
            seed=job.result["seed"],
            budget=int(budget),
            is_exact=is_exact.lower() == "true",
            **{name: float(column[row]) for name, column in columns.items()},
        )
        for row, (problem, budget, is_exact) in enumerate(rows)
    ]
