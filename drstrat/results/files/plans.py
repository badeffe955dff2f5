"""The key `plan` of result.json: all that is needed to estimate from a study's outputs."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from drstrat.dr_strat.ambiguity.rebuilt import Unjudged
from drstrat.dr_strat.settled import centers_of, with_centers
from drstrat.errors import DrstratError, FileError
from drstrat.estimation.sample import Sample
from drstrat.helpers.input_types import InputType
from drstrat.helpers.notes import Kind, kind_of
from drstrat.problems.base import Problem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.output import Output
from drstrat.problems.provenance import Provenance
from drstrat.result import Allocation, Result
from drstrat.results.files.loading import notes_of
from drstrat.results.files.samples import read_sample, sample_entries
from drstrat.results.files.saved_problem import LawlessProblem, law_entries
from drstrat.results.files.weighing import read_weighing
from drstrat.results.stages import lasting_notes
from drstrat.runs import Runs
from inner_solvers import WorstCase


def is_reusable(result: Result) -> bool:
    """Whether the weight of every run was fixed before its output was seen, and is known."""
    if result.runs is None or result.awaits_outputs:
        return False
    is_fixed = all(stage.allocation is not None or stage.is_plain_mean for stage in result.stages or [result])
    return is_fixed or result.found(Sample) is not None


def not_reusable(backend: str, where: object) -> DrstratError:
    return DrstratError(
        f"{where} holds no plan to estimate from. That takes the runs of task=allocate or task=run, each with a known "
        f"weight. If backend={backend} chooses runs from earlier outputs, the study must be finished: repeat its "
        "command with task=allocate runs=FILE, which reads a batch back and writes the next. The runs of "
        "adaptive_ss and of the multilevel backends have no such weights."
    )


def stages_of(result: Result) -> list[Result]:
    """The stages as they were planned. The label of a stand-in simulator stays with its outputs."""
    labels = [note for note in lasting_notes(result) if kind_of(note) is Kind.STAND_IN]
    return [
        replace(stage, replicates=(), notes=list(dict.fromkeys([*labels, *lasting_notes(stage)])))
        for stage in result.stages or [result]
    ]


def plan_record(result: Result) -> dict[str, Any]:
    """The problem as it was planned for, and the runs. Each stage's allocation is added by the caller."""
    stages = stages_of(result)
    sample = result.found(Sample)
    unjudged = None if result.allocation else stages[0].found(Unjudged)
    runs = result.runs
    assert runs is not None
    return problem_entries(stages[0].problem) | {
        "inputs": runs.inputs,
        "seeds": runs.seeds,
        "tags": runs.tags,
        **({} if sample is None else {"batches": sample_entries(sample)}),
        **({} if unjudged is None else {"unjudged": unjudged.as_entry()}),
        "stages": [
            {
                "runs": len(stage.runs or ()),
                "budget": stage.budget,
                "notes": stage.notes,
                "centers": centers_of(stage.allocation) if stage.allocation else None,
            }
            for stage in stages
        ],
    }


def problem_entries(problem: Problem) -> dict[str, Any]:
    return problem.plan_entries() | law_entries(problem)


def planned_stages(content: Mapping[str, Any], file: Path) -> tuple[list[Result], Runs]:
    """The stages and all the runs of the result.json that holds `content`, with no outputs."""
    if "plan" not in content:
        raise not_reusable(content["backend"], file)
    with refusing_damage(file):
        return _stages(content, file)


@contextmanager
def refusing_damage(file: Path) -> Iterator[None]:
    try:
        yield
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise FileError(
            f"{file} is damaged: its plan cannot be read ({error}). Restore it, or move it away and "
            "repeat the problem and settings of the command that planned the runs."
        ) from error


def stored_sample(content: Mapping[str, Any], runs: Runs, file: Path) -> Sample | None:
    """That of a study which chose its runs batch by batch."""
    if "batches" not in content["plan"]:
        return None
    with refusing_damage(file):
        return read_sample(content["plan"]["batches"], runs)


def _stages(content: Mapping[str, Any], file: Path) -> tuple[list[Result], Runs]:
    plan = content["plan"]
    runs = _runs(plan, len(content["input_names"]))
    parts = _split(runs, plan)
    # A study with one stage has its allocation at the top of the file.
    entries = [entry if "allocation" in entry else {**content, **entry} for entry in plan["stages"]]
    problem: Problem
    allocations = [_allocation(each) if "allocation" in each else None for each in entries]
    if "models" in plan:
        problem = _discrete_problem(content)
        _complete(problem, plan)
        for each, part in zip(allocations, parts, strict=True):
            if each is not None:
                _check_follows(problem, each, part)
            elif "batches" not in plan:
                raise KeyError("allocation")
    else:
        problem = lawless = continuous_problem(content, plan)
        if "weights_file" in content:
            try:
                lawless.weighing = read_weighing(content["weights_file"], file)
            except FileError as error:
                lawless.weighing = error
    stages = [
        Result(
            problem=problem,
            backend=content["backend"],
            seed=content["seed"],
            budget=entry["budget"],
            allocation=allocation,
            runs=part,
            notes=notes_of(content, entry["notes"]),
            is_plain_mean=allocation is None and "batches" not in plan,
            planned_findings=[Unjudged(**plan["unjudged"])] if "unjudged" in plan else [],
        )
        for entry, allocation, part in zip(plan["stages"], allocations, parts, strict=True)
    ]
    return stages, runs


def _runs(plan: Mapping[str, Any], dimensions: int) -> Runs:
    seeds = np.array(plan["seeds"], dtype=np.int64)
    inputs = np.array(plan["inputs"], dtype=np.float64).reshape(len(seeds), dimensions)
    tags = {name: np.array(tag).reshape(len(seeds)) for name, tag in plan["tags"].items()}
    return Runs(inputs, seeds, tags, tuple(map(InputType.from_entry, plan.get("input_types", ()))))


def _split(runs: Runs, plan: Mapping[str, Any]) -> list[Runs]:
    """Each stage's own runs."""
    counts = [entry["runs"] for entry in plan["stages"]]
    if min(counts, default=0) < 1:
        raise ValueError("a stage has no runs")
    if sum(counts) != len(runs):
        raise ValueError("the stages do not add up to the runs")
    return [runs.take(slice(start, end)) for start, end in pairwise(accumulate(counts, initial=0))]


def _check_follows(problem: DiscreteProblem, allocation: Allocation, runs: Runs) -> None:
    strata = problem.strata[problem.points_at(runs.inputs)]
    counts = (
        np.bincount(strata, minlength=len(allocation.runs)) if len(allocation.runs) > 1 else [len(strata)]
    )
    if not np.array_equal(counts, allocation.runs) or allocation.reference.shape != problem.mean.shape:
        raise ValueError("the runs do not follow the allocation")


def continuous_problem(content: Mapping[str, Any], plan: Mapping[str, Any]) -> LawlessProblem:
    """`plan` holds its `problem_entries`."""
    problem = LawlessProblem(
        name=content["problem"],
        input_names=content["input_names"],
        output=plan["output"],
        simulator=None,
        budget=None,
    )
    problem.sample_size = plan["sample_size"]
    problem.model_names = plan.get("model_names")
    problem.law_signature = plan.get("law_signature")
    _complete(problem, plan)
    return problem


def _complete(problem: Problem, plan: Mapping[str, Any]) -> None:
    problem._set_types(tuple(map(InputType.from_entry, plan.get("input_types", ()))))
    problem._set_costs(plan.get("costs"))
    problem._set_units(plan.get("input_units", {}))
    problem.quantities = {name: Output(**each) for name, each in plan.get("quantities", {}).items()}


def _discrete_problem(content: Mapping[str, Any]) -> DiscreteProblem:
    """From `DiscreteProblem.plan_entries` and `result_entries`."""
    plan = content["plan"]
    variance = plan.get("variance")
    problem = DiscreteProblem(
        name=content["problem"],
        support=content["support"],
        output=Output(**plan["output"]),
        strata=plan["strata"],
        mean=plan["mean"],
        variance=variance,
        second_moment=plan["second_moment"] if variance is None else None,
        models=plan["models"],
    )
    problem.input_names = tuple(content["input_names"])  # with any other inputs
    problem.has_moments = bool(plan.get("has_moments", True))
    problem.unit = float(content.get("output_unit", 1.0))
    problem.knows_scale = bool(plan.get("knows_scale", True))
    # Normalizing a pmf again could move its last digit, and so that of an estimate.
    problem.models = {name: np.array(pmf, dtype=np.float64) for name, pmf in plan["models"].items()}
    problem.nominal = np.array(list(problem.models.values()))
    problem.findings = Provenance.from_entry(content.get("study", {}))
    return problem


def _allocation(content: Mapping[str, Any]) -> Allocation:
    cases = {}
    for case in content["worst_cases"]:
        pmf = np.array(case["pmf"], dtype=np.float64)
        cases[case["model"]] = WorstCase(
            variance=_variance(case["variance"]), pmf=pmf, maxima=pmf[None], upper_bound=case["upper_bound"]
        )
    continuous = content.get("allocation_continuous")
    centers = content.get("centers")
    allocation = Allocation(
        runs=np.array(content["allocation"], dtype=np.int64),
        strata=tuple(content["strata"]),
        reference=np.array(content["reference"], dtype=np.float64),
        worst_cases=cases,
        nominal_variances={name: _variance(each) for name, each in content["nominal_variances"].items()},
        ambiguity=content["ambiguity"],
        sizes=list(content["sizes"].values()),
        scale=content["scale"],
        order=content.get("order"),
        estimator=content.get("estimator", "weighted"),
        ranges={case["model"]: tuple(case["range"]) for case in content["worst_cases"] if "range" in case},
        continuous=None if continuous is None else np.array(continuous, dtype=np.float64),
        variance_continuous=content.get("worst_case_variance_continuous"),
    )
    if centers is None:
        return allocation
    return with_centers(allocation, np.array(centers, dtype=np.float64).reshape(allocation.runs.shape))


def _variance(stored: float | None) -> float:
    """One too large for float64 was written as null."""
    return np.inf if stored is None else float(stored)
