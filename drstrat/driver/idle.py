"""A note on the settings of a backend that have no effect on the problem at hand."""

import inspect

from drstrat.backend import Backend
from drstrat.dr_strat.adaptive.backend import AdaptiveDRStrat
from drstrat.dr_strat.ambiguity.standard import L2, Nominal
from drstrat.dr_strat.classical import Crude
from drstrat.helpers.notes import Kind, Note
from drstrat.problems.base import Problem
from drstrat.problems.discrete import DiscreteProblem

OF_CRUDE = ("min_per_stratum", "effort", "reference", "defensive", "estimator", "certify", "certify_seconds")
OF_A_SET = ("robust", "batch_gap", "effort")


def idle_settings(problem: Problem, backend: Backend) -> list[str]:
    """Name those that differ from their defaults, and that continuous inputs leave unread."""
    if isinstance(problem, DiscreteProblem) or not isinstance(backend, AdaptiveDRStrat | Crude):
        return []
    notes: list[str] = []
    ambiguity = backend.ambiguity
    is_default = type(ambiguity) is L2 and (ambiguity.given, ambiguity.scale) == (L2().given, 1)
    if isinstance(backend, Crude) and not is_default and not isinstance(ambiguity, Nominal):
        text = (
            f"ambiguity={ambiguity.name} has no effect on continuous inputs under backend=crude: the estimates trust "
            "their law as it is. To guard against a wrong law, use backend=dr_adaptive."
        )
        notes.append(Note(text, Kind.WARNING))
    defaults = inspect.signature(Crude if isinstance(backend, Crude) else AdaptiveDRStrat).parameters
    if idle := [
        name for name in _unread(problem, backend) if getattr(backend, name) != defaults[name].default
    ]:
        notes.append(f"With these continuous inputs, the following have no effect: {', '.join(idle)}.")
    return notes


def _unread(problem: Problem, backend: AdaptiveDRStrat | Crude) -> tuple[str, ...]:
    if isinstance(backend, Crude):
        return OF_CRUDE
    if problem.population is not None:
        return ("max_evaluations",)
    has_a_set = backend.ambiguity.is_named and not isinstance(backend.ambiguity, Nominal)
    return ("max_evaluations", "balance") if has_a_set else (*OF_A_SET, "max_evaluations", "balance")
