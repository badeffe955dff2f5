"""A population from the keys `inputs`, `models` and `rows` of a continuous problem."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.helpers.input_types import InputTypes
from drstrat.problems.laws.base import InputLaw
from drstrat.problems.laws.families import is_derived
from drstrat.problems.laws.marginals import is_a_law
from drstrat.problems.model_reading.parameter_table import read_parameter_table
from drstrat.problems.model_reading.records import read_records
from drstrat.problems.model_reading.tables import Layout, read_rows
from drstrat.problems.model_reading.unused import has_own_dependence, unused_notes
from drstrat.problems.models.checking import check_population
from drstrat.problems.models.family import LawFamily, parameters_of
from drstrat.problems.models.model import InputModel
from drstrat.problems.models.population import Population
from drstrat.problems.study.evidence import checked_radius
from drstrat.problems.study.settings import section
from drstrat.problems.task import UNNAMED
from drstrat.tables.frames import is_source

KEY = "problem.models"
MOST_MODELS = 500
LAW_KEYS = ("parameters", "inputs", "correlation", "copula", "radius")
KINDS = ("path", "table", "weights")  # each marks a model of another kind
EXAMPLE = "{front: {parameters: {mean_speed: 10}}, mast: {path: mast.csv}}"


def read_population(inputs: Any, correlation: Any, copula: Any, models: Any, rows: Any) -> Population:
    notes: list[str] = []
    _refuse_observed("problem.inputs", inputs)
    stated = dict(_each_model(models))
    records = {name: each for name, each in stated.items() if "path" in each}
    weighted = {name: each for name, each in stated.items() if "weights" in each}
    with_laws = {name: each for name, each in stated.items() if name not in records | weighted}
    if records and rows is not None:
        raise DrstratError(
            f"{KEY}.{next(iter(records))} is a record, which has no density by which to weigh problem.rows. Fit a law "
            "to it; or run the study without it, and ask task=estimate for it as a new site."
        )
    if weighted and rows is None:
        raise DrstratError(
            f"{KEY}.{next(iter(weighted))} gives weights, and there is no problem.rows to weigh."
        )
    found = _law_models(with_laws, inputs, correlation, copula, notes)
    notes += unused_notes(inputs, correlation, copula, with_laws.values())
    layout = _layout(found, inputs)
    population = Population(models={}, names=layout.names, types=layout.types, derived=layout.derived)
    of_records: list[tuple[str, str]] = []
    if rows is not None:
        population = read_rows(rows, layout, weighted, needs_density=bool(found))
    elif records:
        population, of_records = read_records(records, layout)
    found |= population.models
    keys = [(name, key) for key in stated for name in [n for n, own in of_records if own == key] or [key]]
    if of_records:  # a split makes further names
        _check_names([name for name, _ in keys])
    ordered = {name: replace(found[name], radius=_radius(key, stated[key])) for name, key in keys}
    population = replace(population, models=ordered, notes=[*dict.fromkeys(notes), *population.notes])
    return replace(population, notes=[*population.notes, *check_population(population)])


def _each_model(models: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each model's name and settings. A table gives several, and a null removes one."""
    if models is None:
        yield UNNAMED, {}
        return
    if not isinstance(models, Mapping) or not any(each is not None for each in models.values()):
        raise DrstratError(f"{KEY} is {models!r}. Give each input model a name, as in {EXAMPLE}.")
    names: list[str] = []
    for key, given in models.items():
        if given is None:
            continue
        settings = _as_settings(f"{KEY}.{key}", given)
        parts = read_parameter_table(str(key), settings) if "table" in settings else {str(key): settings}
        names += parts
        yield from parts.items()
    _check_names(names)


def _check_names(names: Sequence[str]) -> None:
    seen: set[str] = set()
    for name in names:
        if name in seen or ":" in name or not name:
            raise DrstratError(f"An input model is named {name!r}. Give each its own name, with no colon.")
        seen.add(name)
    if len(seen) > MOST_MODELS:
        raise DrstratError(
            f"There are {len(seen):,} input models, and the limit is {MOST_MODELS}. Merge some."
        )


def _as_settings(what: str, given: Any) -> dict[str, Any]:
    if isinstance(given, InputLaw) or is_a_law(given) or hasattr(given, "logpdf"):
        return {"inputs": given}
    if is_source(given):
        return {"path": given}
    if not isinstance(given, Mapping):
        raise DrstratError(f"{what} is {given!r}. Write the models as in {EXAMPLE}.")
    settings = {key: value for key, value in given.items() if value is not None}
    _refuse_observed(f"{what}.inputs", settings.get("inputs"))
    return settings if settings.keys() & set(KINDS) else section(what, settings, (), [*LAW_KEYS, *KINDS])


def _refuse_observed(what: str, inputs: Any) -> None:
    if isinstance(inputs, Mapping) and is_source(inputs.get("path")):
        raise DrstratError(
            f"{what} names a file, and beside problem.models or problem.rows it takes laws. Make the file a model "
            "of its own, as in models: {mast: {path: mast.csv}}."
        )


def _radius(name: str, settings: Mapping[str, Any]) -> Any:
    return checked_radius(f"{KEY}.{name}.radius", settings["radius"]) if "radius" in settings else None


def _law_models(
    stated: Mapping[str, Mapping[str, Any]], inputs: Any, correlation: Any, copula: Any, notes: list[str]
) -> dict[str, InputModel]:
    """Models whose laws are stated alike share a family, and so its work."""
    laws = {name: _own_inputs(name, each.get("inputs"), inputs) for name, each in stated.items()}
    laws = _with_common_labels(laws)
    families: dict[str, LawFamily] = {}
    models = {}
    for name, settings in stated.items():
        has_own = has_own_dependence(settings, inputs)
        joined = (settings.get("correlation"), settings.get("copula")) if has_own else (correlation, copula)
        boxes = _boxes(name, settings, parameters_of(laws[name], *joined), parameters_of(inputs), notes)
        low, high = np.array(list(boxes.values())).reshape(-1, 2).T
        key = repr((laws[name] if isinstance(laws[name], Mapping) else id(laws[name]), list(map(id, joined))))
        try:
            if key not in families:
                families[key] = LawFamily(
                    laws[name], *joined, dict(zip(boxes, (low + high) / 2, strict=True))
                )
        except DrstratError as error:
            raise DrstratError(f"{KEY}.{name}: {error}" if name else str(error)) from error
        notes += families[key].example.notes
        models[name] = InputModel(family=families[key], low=low, high=high)
    return models


def _own_inputs(name: str, own: Any, shared: Any) -> Any:
    if own is None and shared is None and name == UNNAMED:
        raise DrstratError(
            "problem.rows needs something to weigh it by. Give problem.inputs, or models: {NAME: {weights: COLUMN}}."
        )
    if own is None and shared is None:
        raise DrstratError(f"{KEY}.{name} has no law. Give problem.inputs, or make it a record with a path.")
    if not isinstance(own, Mapping) or not isinstance(shared, Mapping):
        return shared if own is None else own
    if unknown := [str(each) for each in own if each not in shared]:
        raise DrstratError(
            f"{KEY}.{name}.inputs has {', '.join(unknown)}, and the inputs are {', '.join(shared)}. "
            "A model can only replace the laws of problem.inputs."
        )
    return {**shared, **own}


def _boxes(
    name: str, settings: Mapping[str, Any], needed: tuple[str, ...], shared: tuple[str, ...], notes: list[str]
) -> dict[str, tuple[float, float]]:
    """The range of each parameter that is `needed`. `shared` are those of the problem's own laws."""
    what = f"{KEY}.{name}.parameters" if name else f"a model under {KEY}"
    given = settings.get("parameters", {})
    if table := settings.get("of_table"):
        what, given = f"{table.what}.parameters", table.values(settings["row"], needed)
        notes += table.notes(needed) if settings["row"] == 0 else []
    if not isinstance(given, Mapping):
        raise DrstratError(f"{what} is {given!r}. Write it as {{mean_speed: 10, iref: [0.12, 0.16]}}.")
    if absent := [each for each in needed if given.get(each) is None]:
        raise DrstratError(
            f"A law reads {', '.join(absent)}, which is no earlier input and has no value. Give it one in {what}."
        )
    given = {key: value for key, value in given.items() if value is not None}
    if replaced := [each for each in given if each in shared and each not in needed]:
        notes.append(
            f"{what} has {', '.join(replaced)}, to no effect: the model replaces each law that reads it."
        )
    if unread := [str(each) for each in given if each not in (*needed, *shared)]:
        raise DrstratError(
            f"{what} has {', '.join(unread)}, which no law reads. They read {', '.join(needed) or 'none'}."
        )
    return {each: _span(f"{what}.{each}", given[each]) for each in needed}


def _span(what: str, given: Any) -> tuple[float, float]:
    is_array = isinstance(given, np.ndarray)
    ends = [checks.number(what, end) for end in checks.listed(given.tolist() if is_array else given)]
    if len(ends) not in (1, 2) or ends[0] > ends[-1]:
        raise DrstratError(f"{what} is {given}. Write it as one number, or as a box [low, high].")
    return float(ends[0]), float(ends[-1])


def _with_common_labels(laws: Mapping[str, Any]) -> dict[str, Any]:
    """Give a categorical input every model's labels in one order, so that a label has one number."""
    tables = {
        (model, name): chances
        for model, inputs in laws.items()
        if isinstance(inputs, Mapping)
        for name, law in inputs.items()
        if (chances := _chances_of_labels(law))
    }
    changed = {model: dict(each) if isinstance(each, Mapping) else each for model, each in laws.items()}
    for (model, name), chances in tables.items():
        labels = dict.fromkeys(label for key, own in tables.items() if key[1] == name for label in own)
        if list(labels) != list(chances):
            changed[model][name] = {"categories": {label: chances.get(label, 0) for label in labels}}
    return changed


def _chances_of_labels(law: Any) -> dict[Any, Any]:
    if not isinstance(law, Mapping) or not law.keys() & {"constant", "categories"}:
        return {}
    labels = law.get("categories", [law.get("constant")])
    if not isinstance(labels, Mapping):
        labels = checks.listed(labels)
        labels = dict(zip(labels, checks.listed(law.get("probabilities", [1] * len(labels))), strict=False))
    return dict(labels) if any(isinstance(each, str | bool) for each in labels) else {}


def _layout(models: Mapping[str, InputModel], inputs: Any) -> Layout:
    """The inputs' names and types, on which all the laws must agree."""
    laws = {name: each.family.example for name, each in models.items() if each.family}
    given = inputs if isinstance(inputs, Mapping) else {}
    formulas = {name: str(law["formula"]) for name, law in given.items() if is_derived(law)}
    if not laws:
        return Layout(tuple(given), (), formulas, is_typed=False)
    first = next(iter(laws.values()))
    for name, law in laws.items():
        if law.names != first.names:
            raise DrstratError(
                f"{KEY}.{name} has the inputs {', '.join(law.names)}, and another model has {', '.join(first.names)}. "
                "Give all the same inputs in the same order."
            )
        if differing := sorted(dict(_labels(law.types).items() ^ _labels(first.types).items())):
            raise DrstratError(
                f"{KEY}.{name} and another model differ in the labels of {law.names[differing[0]]}. Make it "
                "categorical in all the models, or in none."
            )
    types = _common_types([law.types for law in laws.values()])
    is_derived_in_all = set.intersection(*(set(law.derived) for law in laws.values()))
    formulas = {name: text for name, text in formulas.items() if first.names.index(name) in is_derived_in_all}
    return Layout(first.names, types, formulas, is_typed=True)


def _labels(types: InputTypes) -> dict[int, tuple[Any, ...]]:
    return {place: each.labels for place, each in enumerate(types) if each.labels}


def _common_types(each: list[InputTypes]) -> InputTypes:
    """An input is an integer only if it is one under every model."""
    if not all(each):
        return ()
    return tuple(min(same, key=lambda kind: kind.is_integer) for same in zip(*each, strict=True))
