"""A stopped study goes on under the defaults that it began with."""

from dataclasses import replace
from pathlib import Path

from drstrat.driver.request import Place, Request
from drstrat.helpers.notes import Kind, Note
from drstrat.ledger.folder import opened
from drstrat.ledger.identity import changes, identity
from drstrat.ledger.placement import AutomaticFolder
from drstrat.ledger.store import LEDGER_FILE
from drstrat.simulators.base import Simulator

BEGAN_UNSPREAD = Note(
    "The study began before rounded measurements were spread over their intervals, and goes on with the input models "
    "that it had. Their means are shifted: task=estimate with the same problem gives the estimates for the right ones.",
    Kind.WARNING,
)


def as_begun(request: Request, simulator: Simulator | None, place: Place, *, simulates: bool) -> Request:
    """Return the request as the first release read it, if the study in `place` began under that reading."""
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
    folder = Path(place).expanduser()
    if not (folder / LEDGER_FILE).is_file():
        return False
    with opened(folder) as ledger:
        stored = ledger.store.fact("identity")
    return bool(stored) and not any(key.startswith(part) for key in changes(stored, claim))
