"""From a study's settings to its problem."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.helpers.input_types import INTEGER, REAL, InputType
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.input_units import axes_and_units, laws_and_units
from drstrat.problems.output import Output, as_output, as_quantities
from drstrat.problems.provenance import BinnedInput, Provenance
from drstrat.problems.study.evidence import Evidence, checked_radius
from drstrat.problems.study.frequencies import from_frequencies, from_tab
from drstrat.problems.study.grid import Axis, Grid, grid_from
from drstrat.problems.study.named import counts_in, from_family, is_named
from drstrat.problems.study.other_inputs import AT_THE_CENTERS, OtherInputsOfAStudy, read_other_inputs
from drstrat.problems.study.pilot import with_pilot
from drstrat.problems.study.series import from_series
from drstrat.problems.study.source import Source
from drstrat.tables.frames import source_name

KINDS = "{path: mast.csv, column: speed}, {path: site.tab} or {family: rayleigh, mean: 10}"


class StudyProblem(DiscreteProblem):
    """Its moments are flat until a pilot replaces them."""

    def __init__(
        self, name: str, grid: Grid, sources: Mapping[str, Source], output: Output, evidence: Evidence
    ) -> None:
        super().__init__(
            name=name,
            input_names=grid.names,
            support=grid.support,
            strata=grid.strata,
            mean=np.full(grid.size, 0.5 if output.is_event else 0.0),
            second_moment=None if output.is_event else np.ones(grid.size),
            models={model: source.weights for model, source in sources.items()},
            output=output,
        )
        self.grid = grid
        self.evidence = evidence
        self.findings = Provenance(
            inputs=[
                BinnedInput(name=axis.name, low=axis.low, high=axis.high, step=axis.step)
                for axis in grid.axes
            ],
            sources=[source.account(model, grid) for model, source in sources.items()],
        )


def study(
    input: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    models: Mapping[str, Mapping[str, Any]] | None = None,
    output: Output | Mapping[str, float | None] | None = None,
    pilot: Mapping[str, Any] | None = None,
    *,
    other_inputs: Mapping[str, Any] | None = None,
    confidence: float = 0.95,
    name: str = "study",
    quantities: Mapping[str, Any] | None = None,
    costs: Sequence[float] | None = None,
) -> DiscreteProblem:
    """Make a discrete problem from measured series, frequency tables or named families, binned on one grid.

    docs/guides/data.md gives every key of the mappings.

    Args:
        input: the grid, as `{name, low, high, step, strata}`, or a list with one for each input.
        models: for each input model's name, its source: `{path, column}` for a series,
            `{path, column, frequency}` for a frequency table, a WAsP file's `{path}`, or `{family, ...}`.
        output: the event whose probability is wanted. None means the mean of Y.
        pilot: earlier runs, as `{path, input, output}`, or how many of the budget to make first, as `{runs}`.
            `AdaptiveDRStrat` needs none.
        other_inputs: the simulator's further inputs: the rows of a table, as `{path, input, columns}`, or for
            each name a law. A law is a frozen scipy.stats distribution, a function of earlier inputs that
            returns one, or `{family, ...}` with parameters that may be formulas of earlier inputs.
        confidence: of the sizes of the ambiguity sets that are taken from a series, from 0.5 to 0.995.
        name: the title of its results.
        quantities: several outputs by name, in place of `output`, all from the same runs.
        costs: of one run at each level of the simulator, from the coarsest. The simulator then gets `level`, and the
            budget is in the unit of these.

    Returns:
        The problem, with notes on what was read, dropped and cut.

    Examples:
        >>> import drstrat
        >>> problem = drstrat.problems.study(
        ...     input={"name": "speed", "low": 4, "high": 24, "step": 0.5},
        ...     models={"iec": {"family": "rayleigh", "mean": 10, "radius": 0.02}},
        ...     output={"above": 3.0},
        ...     pilot={"runs": 50},
        ... )
        >>> len(problem.support), len(problem.stratum_names), problem.pilot_runs
        (40, 10, 50)
    """
    problem = binned(
        input,
        models,
        output,
        other_inputs=other_inputs,
        confidence=confidence,
        name=name,
        quantities=quantities,
    )
    problem._set_costs(costs)
    if rounded := problem.findings.rounded:
        exact = {
            key: {**given, "rounding": 0} if key in rounded else given
            for key, given in (models or {}).items()
        }
        options: dict[str, Any] = {
            "other_inputs": other_inputs,
            "confidence": confidence,
            "name": name,
            "quantities": quantities,
            "costs": costs,
        }
        problem.findings = replace(
            problem.findings, unspread=partial(study, input, exact, output, pilot, **options)
        )
    return with_pilot(problem, pilot)


def binned(
    input: Any,
    models: Any,
    output: Any = None,
    *,
    other_inputs: Any = None,
    confidence: float = 0.95,
    name: str = "study",
    quantities: Mapping[str, Any] | None = None,
) -> StudyProblem:
    """A study before its pilot."""
    input, units = axes_and_units("problem.input", input)
    other_inputs, other_units = laws_and_units("problem.other_inputs", other_inputs)
    grid = grid_from(input)
    output = as_output(output)
    if quantities:
        quantities = as_quantities(quantities, output)
        output = next(iter(quantities.values()))
    confidence = checks.number("problem.confidence", confidence, least=0.5, most=0.995)
    if not isinstance(models, Mapping) or all(given is None for given in models.values()):
        raise DrstratError(f"problem.models needs a name for each input model, and under it {KINDS}.")
    if counts := _counts(models, grid):
        grid = grid_from(input, counts)
    sources: dict[str, Source] = {}
    radii: dict[str, Any] = {}
    remarks = [_on_a_count(axis) for axis in grid.axes if axis.is_count]
    rounded = set()
    for key, given in models.items():
        if given is None:  # an override removed it
            continue
        what = f"problem.models.{key}"
        for label, source in _sources(what, given, grid, remarks).items():
            model = f"{key}_{label}" if label else str(key)
            if model in sources:
                raise DrstratError(f"Two input models are named {model}, one of them by a split. Rename one.")
            source.check(model, grid)
            sources[model] = source
            rounded |= {key} if source.is_rounded else set()
            if given.get("radius") is not None:
                radii[model] = checked_radius(f"{what}.radius", given["radius"])
    records = {model: source.record for model, source in sources.items() if source.record}
    problem = StudyProblem(str(name), grid, sources, output, Evidence(records, radii, confidence))
    problem._set_units(units | other_units)
    if quantities:
        problem.quantities = quantities
    problem.findings = replace(problem.findings, rounded=frozenset(rounded))
    others = read_other_inputs(other_inputs, grid)
    if others is not None:
        problem.other_inputs = others
        problem.input_names = (*grid.names, *others.names)
        remarks += others.notes
    problem._set_types(_types(grid, others))
    problem.notes += [
        f"Every estimate is conditional on {grid}, {others.placing if others else AT_THE_CENTERS}.",
        *(source.note(model) for model, source in sources.items()),
        *dict.fromkeys(remarks),
    ]
    return problem


def _counts(models: Mapping[str, Any], grid: Grid) -> set[str]:
    """The inputs to which any model gives a law of whole numbers."""
    named = {key: given for key, given in models.items() if is_named(_stated(given))}
    return {
        name
        for key, given in named.items()
        for name in counts_in(f"problem.models.{key}", _stated(given), grid.names)
    }


def _on_a_count(axis: Axis) -> str:
    first, last = axis.centers[[0, -1]]
    places = f"{first:.0f} to {last:.0f}, in steps of {axis.step:.0f}"
    return f"{axis.name} is a count, so it is run at whole numbers: {places}."


def _types(grid: Grid, others: OtherInputsOfAStudy | None) -> list[InputType]:
    """A count is an integer, unless a table of other inputs gives it values that are not."""
    rows = grid.support if others is None or others.rows is None else others.rows
    own = [
        INTEGER if axis.is_count and not (rows[:, j] % 1).any() else REAL for j, axis in enumerate(grid.axes)
    ]
    return [*own, *(others.types if others else ())]


def _stated(given: Any) -> dict[str, Any]:
    return (
        {key: value for key, value in given.items() if value is not None}
        if isinstance(given, Mapping)
        else {}
    )


def _sources(what: str, given: Any, grid: Grid, notes: list[str]) -> dict[str, Source]:
    """One entry of `problem.models`, by the labels of its split. With no split, the label is empty."""
    settings = _stated(given)
    if is_named(settings):
        return {"": from_family(what, settings, grid, notes)}
    if "path" not in settings:
        raise DrstratError(f"{what} is {given!r}, with no path and no family. Write it as {KINDS}.")
    if "frequency" in settings:
        return {"": from_frequencies(what, settings, grid, notes)}
    looks_like_wasp = source_name(settings["path"]).lower().endswith(".tab") and "column" not in settings
    if "format" in settings or looks_like_wasp:
        return {"": from_tab(what, settings, grid, notes)}
    return from_series(what, settings, grid, notes)
