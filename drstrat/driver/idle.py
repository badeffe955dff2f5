"""A note on the settings of a backend that have no effect on the problem at hand."""

import inspect

from drstrat.backend import Backend
from drstrat.dr_strat.adaptive.backend import AdaptiveDRStrat
from drstrat.dr_strat.ambiguity.standard import L2, Nominal
from drstrat.dr_strat.classical import Crude
from drstrat.helpers.notes import Kind, Note
from drstrat.problems.base import Problem
from drstrat.problems.discrete import DiscreteProblem

# For the backends that serve both kinds of problem, the plain settings that only binned inputs give a meaning.
FOR_BINNED_INPUTS = {
    AdaptiveDRStrat: ("robust", "batch_gap", "max_evaluations", "effort"),
    Crude: ("min_per_stratum", "effort", "reference", "defensive", "estimator", "certify", "certify_seconds"),
}


def idle_settings(problem: Problem, backend: Backend) -> list[str]:
    """Name those that differ from their defaults, and that continuous inputs leave unread."""
    if isinstance(problem, DiscreteProblem) or not isinstance(backend, AdaptiveDRStrat | Crude):
        return []
    notes: list[str] = []
    ambiguity = backend.ambiguity
    is_default = type(ambiguity) is L2 and repr(vars(ambiguity)) == repr(vars(L2()))
    if not is_default and not isinstance(ambiguity, Nominal):
        text = (
            f"ambiguity={ambiguity.name} has no effect on continuous inputs: the estimates trust their law as it is. "
            "To guard against a wrong law, bin the uncertain input, as problem=study does."
        )
        notes.append(Note(text, Kind.WARNING))
    kind = Crude if isinstance(backend, Crude) else AdaptiveDRStrat
    defaults = inspect.signature(kind).parameters
    if idle := [name for name in FOR_BINNED_INPUTS[kind] if getattr(backend, name) != defaults[name].default]:
        notes.append(f"With continuous inputs, these have no effect: {', '.join(idle)}.")
    return notes
