"""A stopped study goes on under the defaults that it began with."""

from dataclasses import replace
from pathlib import Path

from drstrat.driver.request import Place, Request
from drstrat.helpers.notes import Kind, Note
from drstrat.ledger.folder import opened
from drstrat.ledger.identity import TRACED, Identity, changes, identity
from drstrat.ledger.placement import AutomaticFolder
from drstrat.ledger.store import LEDGER_FILE
from drstrat.problems.design import DesignProblem
from drstrat.simulators.base import Simulator

BEGAN_UNSPREAD = Note(
    "The study began before rounded measurements were spread over their intervals, and goes on with the input models "
    "that it had. Their means are shifted: task=estimate with the same problem gives the estimates for the right ones.",
    Kind.WARNING,
)
BEFORE_EXTRAPOLATION = "began_before_extrapolation"
BEGAN_UNEXTRAPOLATED = (
    "The study began before quantiles were extrapolated, and goes on without that. For one that lies beyond its runs, "
    "ask task=estimate with threshold.extrapolate=gev."
)


def as_begun(request: Request, simulator: Simulator | None, place: Place, *, simulates: bool) -> Request:
    """Return the request as an earlier release read it, if the study in `place` began under that reading."""
    request = _as_in_format_1(request, simulator, place, simulates)
    outputs = {} if isinstance(request.problem, DesignProblem) else request.problem.task().outputs
    undecided = {name: each for name, each in outputs.items() if each.tail and each.extrapolate is None}
    if not undecided or not _began_before_extrapolation(request, simulator, place, simulates):
        return request
    problem = request.problem.asking(
        {**outputs, **{name: replace(each, extrapolate="none") for name, each in undecided.items()}}
    )
    setattr(
        problem, BEFORE_EXTRAPOLATION, True
    )  # so that the ledger still tells, once it has the new identity
    problem.notes = [*problem.notes, BEGAN_UNEXTRAPOLATED]
    return replace(request, problem=problem)


def _began_before_extrapolation(
    request: Request, simulator: Simulator | None, place: Place, simulates: bool
) -> bool:
    if not _may_have_begun(place):
        return False
    if isinstance(place, AutomaticFolder):
        claim = identity(request.problem, request.backend, simulator, request.seed, request.replications)
        place = place.begun(request.problem.name, claim, request.stated_budget, simulates=simulates)
    stored = _stored_identity(place)
    is_marked = f"problem.{BEFORE_EXTRAPOLATION}" in stored
    return bool(stored) and (is_marked or f"problem.output.extrapolate{TRACED}" not in stored)


def _as_in_format_1(request: Request, simulator: Simulator | None, place: Place, simulates: bool) -> Request:
    if request.former_default is not None:
        former = replace(request, backend=request.former_default)
        if _began_in(former, place, "backend", simulator, simulates):
            return former
    if request.problem.findings.unspread and _may_have_begun(place):
        former = replace(request, problem=request.problem.findings.unspread())
        if _began_in(former, place, "problem", simulator, simulates):
            former.problem.notes.append(BEGAN_UNSPREAD)
            return former
    return request


def _may_have_begun(place: Place) -> bool:
    return (place.root if isinstance(place, AutomaticFolder) else Path(place).expanduser()).is_dir()


def _began_in(
    request: Request, place: Place, part: str, simulator: Simulator | None, simulates: bool
) -> bool:
    """Whether there is a ledger with this request's `part`: its problem or its backend."""
    claim = identity(request.problem, request.backend, simulator, request.seed, request.replications)
    if isinstance(place, AutomaticFolder):
        place = place.in_format_1(request.problem.name, claim, request.budget, simulates=simulates)
    stored = _stored_identity(place)
    return bool(stored) and not any(key.startswith(part) for key in changes(stored, claim))


def _stored_identity(place: str | Path) -> Identity:
    """Empty if there is no ledger."""
    folder = Path(place).expanduser()
    if not (folder / LEDGER_FILE).is_file():
        return {}
    with opened(folder) as ledger:
        return ledger.store.fact("identity") or {}
