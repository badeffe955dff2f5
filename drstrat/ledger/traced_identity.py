"""Which parts of a problem, a backend and a simulator are traced for a study's identity."""

import inspect
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from drstrat.errors import DrstratError
from drstrat.helpers.digests import is_ours
from drstrat.ledger.tracing.data import IN_CODE
from drstrat.ledger.tracing.libraries import attributes_of
from drstrat.ledger.tracing.scripts import script_digests
from drstrat.ledger.tracing.walk import Trace, trace
from drstrat.problems.study.pilot import PilotedProblem
from drstrat.simulators.base import Simulator
from drstrat.simulators.command import CommandSimulator
from drstrat.simulators.python import PythonSimulator
from drstrat.simulators.stored import read_runs
from inner_solvers.families import NamedFamily

# By the name of one of drstrat's classes, attributes that decide neither which runs are made nor what they give.
WITHOUT_EFFECT = {
    "Problem": {"name", "budget", "notes", "findings", "pilot_table", "input_units"},
    "Output": {"unit"},
    "Backend": {"face", "certify", "certify_seconds"},
    "InputLaw": {"notes"},
    "Evidence": {"_found"},  # a cache
}


def traced(parts: Mapping[str, Any], simulator: Simulator | None) -> Trace:
    """`parts` are the problem, the backend and plain settings, under their keys."""

    def view(thing: Any) -> Mapping[str, Any] | None:
        attributes = _view(thing)
        if attributes is not None and thing is parts["problem"]:  # the study's own simulator stands for it
            attributes.pop("simulator", None)
            attributes.setdefault("level_costs", None)  # so that giving costs, or dropping them, is a change
        return attributes

    names = parts["problem"].input_names
    traces = [
        trace({key: part for key, part in parts.items() if key != "backend"}, view, names),
        trace({"backend": parts["backend"]}, view, names, plug_ins=True),
        *([] if simulator is None else [_traced_simulator(simulator, names)]),
    ]
    record = {key: entry for each in traces for key, entry in each.record.items()}
    return Trace(record, [shared for each in traces for shared in each.shared])


def _traced_simulator(simulator: Simulator, input_names: Sequence[str]) -> Trace:
    """A version stands for all code. The attributes of a user's own class are settings, and still count."""
    has_version = version_of(simulator) is not None
    if has_version and is_ours(type(simulator).__module__):
        return trace({f"simulator.{name}": one for name, one in declared(simulator).items()}, _view, ())
    record, shared = trace({"simulator": simulator}, _view, input_names, homes=_homes(simulator))
    kept = {
        key.replace(f"simulator{IN_CODE}", f"simulator.class{IN_CODE}", 1): entry  # each key has a dot
        for key, entry in record.items()
        if key != "simulator" and not (has_version and IN_CODE in key)  # its `kind` says the first
    }
    return Trace(kept, shared)


def version_of(simulator: Simulator) -> str | None:
    """A user's class may have another kind of attribute under that name, which is then a setting like any other."""
    return simulator.version if isinstance(simulator.version, str) else None


def declared(simulator: Simulator) -> dict[str, Any]:
    """What it says of itself."""
    version = version_of(simulator)
    return {**simulator.identity(), **({} if version is None else {"version": version})}


def _view(thing: Any) -> dict[str, Any] | None:
    if isinstance(thing, Simulator):
        return _of_simulator(thing)
    if isinstance(thing, NamedFamily):  # its name serves only the proofs
        return {"weights": thing.weights}
    ours = [base.__name__ for base in type(thing).__mro__ if is_ours(str(base.__module__))]
    if not ours:
        return None
    left_out = {name for base in ours for name in WITHOUT_EFFECT.get(base, ())}
    attributes = {name: value for name, value in attributes_of(thing).items() if name not in left_out}
    if isinstance(thing, PilotedProblem) and thing.pilot_table:
        # A fit ends at another point on another CPU, so the moments count through what they were fitted to.
        del attributes["mean"], attributes["second_moment"]
        attributes |= _pilot_table(thing)
    if is_ours(str(type(thing).__module__)):
        return {name.lstrip("_"): value for name, value in attributes.items()}
    return attributes


def _pilot_table(problem: PilotedProblem) -> dict[str, Any]:
    fit = problem.findings.pilot
    content: dict[str, Any] = {"pilot_cells": fit and [fit.cell_runs, fit.cell_sums]}
    with suppress(DrstratError):  # the file is gone, and the sums in each cell must do
        stored = read_runs("problem.pilot", problem.pilot_table, problem.input_names)
        content["pilot_table"] = [stored.inputs, stored.outputs]
    return content


def _of_simulator(simulator: Simulator) -> dict[str, Any]:
    """What it declares, and all its attributes if it declares nothing of its own."""
    kind = type(simulator)
    parts = declared(simulator)
    attributes = {name: value for name, value in attributes_of(simulator).items() if name != "stand_in"}
    if kind.identity is Simulator.identity:
        is_built_in = is_ours(kind.__module__)
        return {name: one for name, one in attributes.items() if not (is_built_in and name[0] == "_")} | parts
    if isinstance(simulator, PythonSimulator) and simulator.version is None:
        parts.pop("source", None)  # format 1's digest of the same function
        parts["code"] = simulator.resolved_function()
    if isinstance(simulator, CommandSimulator) and simulator.version is None:
        parts["files"] = script_digests(simulator)
    if is_ours(kind.identity.__module__):  # a subclass of a built-in one may have added settings
        parts |= {name: attributes[name] for name in _assigned_by_user(kind) & attributes.keys()}
    return parts


def _assigned_by_user(kind: type) -> set[str]:
    constructors = [vars(base).get("__init__") for base in kind.__mro__ if not is_ours(base.__module__)]
    return {name for one in constructors if inspect.isfunction(one) for name in one.__code__.co_names}


def _homes(simulator: Simulator) -> set[str]:
    """The module that a simulator is written in counts as the user's, even if it is installed."""
    written = simulator.resolved_function() if isinstance(simulator, PythonSimulator) else simulator
    if not inspect.isfunction(written) and not isinstance(written, Simulator):
        return set()
    return {name for name in [str(written.__module__)] if not is_ours(name)}
