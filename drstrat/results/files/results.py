"""The content of result.json, and writing it with the CSV files. docs/reference/files.md gives each key."""

import json
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, is_dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from drstrat.effects.study import reported_effects
from drstrat.errors import FileError
from drstrat.estimates import Estimate
from drstrat.estimation.sample import Sample
from drstrat.helpers.notes import Kind, kind_of
from drstrat.helpers.units import standard_deviation
from drstrat.mlmc.optimize.findings import SearchedDesign
from drstrat.problems.continuous import ContinuousProblem
from drstrat.result import Allocation, Outcome, Result
from drstrat.results.files.columns import design_columns, exceedance_columns, replicate_columns, trace_columns
from drstrat.results.files.design import DESIGN_FILE, fingerprint, holds
from drstrat.results.files.loading import RESULT_FILE, load_result
from drstrat.results.files.plans import is_reusable, plan_record, problem_entries
from drstrat.results.files.saved_problem import weighing_of
from drstrat.results.files.versions import FORMAT_VERSION, versions
from drstrat.results.files.weighing import WEIGHTS_FILE, Weighing, packed
from drstrat.runs import Runs
from drstrat.tables import atomic_write, csv_text, write_csv


def record(result: Result) -> dict[str, Any]:
    """The content of result.json. A key that does not apply is absent; NaN and infinity are None."""
    return _record(result, _design_text(result))


def interim_record(result: Result) -> dict[str, Any]:
    """`record`, and what a ledger needs beside it to answer new questions if the study is never finished.

    The ledger holds the batches and their surveys already, so only their number is kept here.
    """
    content = record(result)
    if not isinstance(result.problem, ContinuousProblem):
        return content
    content["problem_entries"] = _plain(problem_entries(result.problem))
    if (sample := result.found(Sample)) is not None:
        content["whole_batches"] = len(sample.batches)
        notes = result.replicates[0].notes if result.replicates else ()
        content["passing_notes"] = list(map(str, notes))  # which a new question drops
        result = replace(result, runs=Runs.joined([batch.runs for batch in sample.batches]))
    if isinstance(weighing := weighing_of(result), Weighing):
        content["weighing"] = replace(weighing, surveys=())
    return content


def _design_text(result: Result) -> str | None:
    columns = design_columns(result)
    return csv_text(columns) if columns else None


def _record(result: Result, design: str | None) -> dict[str, Any]:
    problem = result.problem
    replicates = result.replicates
    content: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "problem": problem.name,
        "backend": result.backend,
        "seed": result.seed,
        "budget": result.budget,
        "input_names": problem.input_names,
        "notes": result.notes,
        "awaits_outputs": result.awaits_outputs or None,
        "note_kinds": _note_kinds(result),
    }
    if replicates:
        content |= {
            "estimates": result.estimates,
            "cost": replicates[0].cost,
            "runs_for_precision": result.runs_for_precision,
            "replications": len(replicates),
            "replication_summary": replication_summary(replicates) if len(replicates) > 1 else None,
            "details": replicates[0].details or None,
        }
    if effects := reported_effects(result):
        content |= effects.sensitivity.as_entries()
    if searched := result.found(SearchedDesign):
        content |= {"design": searched.design, "evaluations": searched.evaluations}
        # The path goes to trace.csv.
        content["details"] = {key: value for key, value in replicates[0].details.items() if key != "path"}
    if result.allocation is not None:
        content |= _allocation_record(result.allocation)
    content |= problem.result_entries(result.allocation.strata if result.allocation else ())
    content |= {**result.entries, "versions": versions()}
    if design is not None:
        content["design_sha256"] = fingerprint(design.encode(errors="backslashreplace"))
    if is_reusable(result):
        content["plan"] = plan_record(result)
        for entry, stage in zip(content["plan"]["stages"], result.stages, strict=False):
            entry |= _allocation_record(stage.allocation) if stage.allocation else {}
    return _plain({key: value for key, value in content.items() if value is not None})


def _note_kinds(result: Result) -> dict[str, str]:
    """Written even if empty: a file without the key has its notes judged by their wording."""
    notes = [note for part in (result, *result.stages) for note in part.notes]
    return {note: kind_of(note).value for note in notes if kind_of(note) is not Kind.PLAIN}


def write_result(result: Result, folder: Path) -> None:
    """Write each data file that applies."""
    design = _design_text(result)
    content = _record(result, design)
    weighing = weighing_of(result) if "plan" in content else None
    files: dict[str, str | bytes] = {}
    if isinstance(weighing, Weighing):
        files[WEIGHTS_FILE], content["weights_file"] = packed(weighing)
    lines = [f"  {_json(key)}: {_json_lines(value)}" for key, value in content.items()]
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    if design is not None and not _keeps_design(result, folder, content["design_sha256"]):
        files[DESIGN_FILE] = design
    _write_together(folder, files, text)
    if WEIGHTS_FILE not in files:
        (folder / WEIGHTS_FILE).unlink(missing_ok=True)
    derived = {
        "trace.csv": trace_columns(result),
        "replicates.csv": replicate_columns(result),
        "exceedance.csv": exceedance_columns(result),
    }
    for name, columns in derived.items():
        if columns:
            write_csv(folder / name, columns)
        else:
            (folder / name).unlink(missing_ok=True)  # it would pass for part of this result


def _write_together(folder: Path, others: Mapping[str, str | bytes], result: str) -> None:
    """A full disk changes no file: one that its result.json does not know passes for the user's, or for damaged."""
    if not others:
        atomic_write(folder / RESULT_FILE, result)
        return
    *early, last = others
    contents = {name: others[name] for name in early} | {RESULT_FILE: result}
    waiting = {name: (folder / name).resolve().with_name(f"{name}.new") for name in contents}
    try:
        for name, content in contents.items():
            atomic_write(waiting[name], content)
        atomic_write(folder / last, others[last])
        for name, new in waiting.items():
            _put_in_place(new, (folder / name).resolve())
    finally:
        for new in waiting.values():
            with suppress(OSError):
                new.unlink()


def _put_in_place(new: Path, file: Path) -> None:
    try:
        if file.is_file():
            new.chmod(file.stat().st_mode)
        new.replace(file)
    except OSError as error:
        raise FileError(f"{file} cannot be replaced: {error.strerror}. Mend that, and try again.") from error


def _keeps_design(result: Result, folder: Path, new_fingerprint: str) -> bool:
    """A design.csv that is not as drstrat wrote it is the user's. It stays, and so must the plan that fits it."""
    file = folder / DESIGN_FILE
    if result.runs is None or not file.is_file():
        return False
    ours = {new_fingerprint}
    with suppress(FileError):
        ours.add(str(load_result(folder).get("design_sha256")))
    if fingerprint(file.read_bytes()) in ours:
        return False
    if holds(file, result.problem.input_names, result.runs):
        return True
    raise FileError(
        f"{file} has been filled in or edited, and lists other runs than these, so nothing was written. "
        f"Choose another output folder, or move that file away with its {RESULT_FILE}."
    )


def estimates_by_name(replicates: Sequence[Outcome]) -> dict[str, list[Estimate]]:
    grouped = defaultdict(list)
    for outcome in replicates:
        for estimate in outcome.estimates:
            grouped[estimate.name].append(estimate)
    return dict(grouped)


def replication_summary(replicates: Sequence[Outcome]) -> list[dict[str, Any]]:
    """For each name, the real scatter of the estimates beside the error that they report."""
    summary = []
    for name, estimates in estimates_by_name(replicates).items():
        values = np.array([estimate.unbiased_value for estimate in estimates])
        summary.append(
            {
                "name": name,
                "mean": float(values.mean()),
                "standard_deviation": standard_deviation(values, 1) if len(values) > 1 else math.nan,
                "mean_standard_error": float(np.mean([estimate.standard_error for estimate in estimates])),
            }
        )
    return summary


def _allocation_record(allocation: Allocation) -> dict[str, Any]:
    content: dict[str, Any] = {
        "ambiguity": allocation.ambiguity,
        "sizes": dict(zip(allocation.worst_cases, allocation.sizes, strict=True)),
        "scale": allocation.scale,
        "order": allocation.order,
        "estimator": allocation.estimator,
        "strata": allocation.strata,
        "allocation": allocation.runs,
        "allocation_continuous": allocation.continuous,
        "worst_case_variance": allocation.variance,
        "worst_case_variance_continuous": allocation.variance_continuous,
        "upper_bound": allocation.upper_bound,
        "upper_bound_gap": allocation.upper_bound_gap,
        "nominal_variances": allocation.nominal_variances,
    }
    if search := allocation.search:
        content |= {
            "outer": search.strategy,
            "lower_bound": search.lower_bound,
            "search_weights": search.weights,
            "gap": search.gap,
            "stopped": search.stopped,
            "evaluations": len(search.trace),
            "max_evaluations": search.max_evaluations,
        }
    if str_m := allocation.str_m:
        content["str_m"] = {
            "allocation": str_m.runs,
            "worst_case_variance": str_m.variance,
            "nominal_variances": str_m.nominal_variances,
        }
        if str_m.faced:
            content["str_m"]["faced"] = str_m.faced
    content["faced"] = allocation.faced or None
    content["reference"] = allocation.reference
    content["worst_cases"] = [
        {"model": model, "variance": case.variance, "upper_bound": case.upper_bound, "pmf": case.pmf}
        | ({"range": allocation.ranges[model]} if model in allocation.ranges else {})
        for model, case in allocation.worst_cases.items()
    ]
    return content


def _plain(value: Any) -> Any:
    """`value` in the types that strict JSON has."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, Sequence):
        return [_plain(item) for item in value]
    if isinstance(value, Estimate):
        return _plain({key: entry for key, entry in vars(value).items() if entry is not None})
    if is_dataclass(value) and not isinstance(value, type):
        return _plain(asdict(value))
    return str(value)  # such as a Path in a backend's details


def _json(value: Any) -> str:
    return json.dumps(value, allow_nan=False)


def _json_lines(value: Any) -> str:
    """A line for each record in a list. Indenting everything would give each number of a pmf its own line."""
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[\n" + ",\n".join(f"    {_json(item)}" for item in value) + "\n  ]"
    return _json(value)
