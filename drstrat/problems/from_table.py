"""A problem read from the user's table, with a row for each support point."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from drstrat.errors import DrstratError, FileError
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.output import Output
from drstrat.simulators.formula import Formula
from drstrat.tables import Table, column_key, read_table
from drstrat.tables.cells import is_missing
from drstrat.tables.frames import TableSource, as_source, source_name
from inner_solvers.arrays import Array

STAND_IN = (
    "The simulator is a stand-in that draws g from the table's own mean and second moment, so these "
    "estimates only rehearse the study. Use task=allocate and run design.csv on the real simulator."
)
LAYOUT = (
    "The columns are x (or x1, x2, ...), stratum, mean, a p_NAME for each input model, and optionally "
    "variance (or second_moment) and reference."
)
MODEL_COLUMN = re.compile(r"p[_ ]\s*(.+)", re.IGNORECASE)


def table(
    path: "TableSource | None",
    *,
    output: Output | None = None,
    read: Mapping[str, Any] | None = None,
    costs: Sequence[float] | None = None,
) -> DiscreteProblem:
    """Read a discrete problem from a table that has a row for each support point.

    The columns are x (or x1, x2, ...), stratum, mean, a p_NAME for each input model, and optionally
    variance (or second_moment) and reference. See `DiscreteProblem` for their meanings.

    Args:
        path: a delimited text file or an xlsx workbook.
        output: turns a simulator's Y into g. None means that the simulator returns g itself.
        read: the options of `read_table`.
        costs: of one run at each level of the simulator, as `DiscreteProblem` takes them.

    Returns:
        The problem. Unless `output` has a threshold or there are several levels, it has a stand-in simulator that
            draws from the table's own moments, to rehearse a study with.
    """
    if path is None:
        raise DrstratError("problem=table needs a file. Add problem.path=FILE.")
    rows = read_table(as_source("problem.path", path), expect=["stratum", "mean", "x", "x1"], **(read or {}))
    inputs = _input_columns(rows)
    models = _model_columns(rows)
    needed = {"x": inputs, "stratum": rows.has("stratum"), "mean": rows.has("mean"), "p_NAME": models}
    for name, found in needed.items():
        if not found:
            raise FileError(f"{rows.path} has no column {name}; it has {', '.join(rows.columns)}. {LAYOUT}")
    has_variance = rows.has("variance") and not rows.has("second_moment")
    problem = DiscreteProblem(
        name=source_name(rows.path, short=True),
        input_names=inputs,
        support=np.column_stack([rows.numbers(name) for name in inputs]),
        strata=rows.labels("stratum"),
        mean=rows.numbers("mean"),
        variance=rows.numbers("variance") if has_variance else None,
        second_moment=rows.numbers("second_moment") if rows.has("second_moment") else None,
        models={model: rows.numbers(column) for model, column in models.items()},
        reference=rows.numbers("reference") if rows.has("reference") else None,
        output=output,
        costs=costs,
        locate=lambda row: f"{rows.path}, line {rows.lines[row]}",
    )
    if not problem.output.is_event and problem.level_count <= 1:
        problem.simulator = Formula(partial(_drawn_from_moments, problem), stand_in=STAND_IN)
    known = [
        *inputs,
        "stratum",
        "mean",
        "variance" if has_variance else "second_moment",
        "reference",
        *models.values(),
    ]
    problem.notes += [*rows.notes, *_unused(rows, known), *_lookalikes(rows, problem.stratum_names)]
    problem.notes += [
        f"{rows.path}: {label!r} was taken for the name of a stratum. If those rows lack one, fill it in."
        for label in filter(is_missing, problem.stratum_names)
    ]
    return problem


def _input_columns(rows: Table) -> list[str]:
    numbered = [f"x{j}" for j in range(1, len(rows.columns) + 1) if rows.has(f"x{j}")]
    if rows.has("x") and numbered:
        raise FileError(
            f"{rows.path} has both x and {numbered[0]}. Name the inputs x1, x2, ..., or keep only x."
        )
    if numbered and numbered[-1] != f"x{len(numbered)}":
        raise FileError(
            f"{rows.path} has the inputs {', '.join(numbered)}. Number them x1, x2, ... with no gap."
        )
    return ["x"] if rows.has("x") else numbered


def _model_columns(rows: Table) -> dict[str, str]:
    models: dict[str, str] = {}
    for column in rows.columns:
        if match := MODEL_COLUMN.fullmatch(column):
            if match[1] in models:
                raise FileError(f"{rows.path} has two columns for the input model {match[1]}. Rename one.")
            models[match[1]] = column
    return models


def _unused(rows: Table, known: list[str]) -> list[str]:
    keys = {column_key(name) for name in known}
    unused = [name for name in rows.columns if name and column_key(name) not in keys]
    return [f"These columns of {rows.path} are not used: {', '.join(unused)}. {LAYOUT}"] if unused else []


def _lookalikes(rows: Table, labels: tuple[str, ...]) -> list[str]:
    """Labels such as "Calm" and "calm." are more likely a slip than two strata."""
    seen: dict[str, str] = {}
    for label in labels:
        bare = unicodedata.normalize("NFKC", label).casefold().rstrip(". ")
        first = seen.setdefault(bare, label)
        if first != label:
            return [f"{rows.path} has the strata {first!r} and {label!r}. If they are one, spell them alike."]
    return []


def _drawn_from_moments(problem: DiscreteProblem, inputs: Array, noise: Array) -> Array:
    from scipy.special import ndtri

    points = problem.points_at(inputs)
    mean = problem.mean[points]
    if problem.is_indicator:
        return (noise < mean).astype(np.float64)
    return mean + np.sqrt(problem.variance[points]) * ndtri(noise)
