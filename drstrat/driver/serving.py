"""Whether a backend serves a problem, by what it declares. A refusal comes before any run, and names one that does."""

from drstrat.backend import Backend
from drstrat.driver.defaults import ContinuousDefault, default_backend
from drstrat.errors import DrstratError
from drstrat.problems.base import Problem
from drstrat.problems.design import DesignProblem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.study.pilot import WAYS


def check_serves(backend: Backend, problem: Problem) -> None:
    if isinstance(problem, DesignProblem) and not backend.can_serve(problem):
        raise DrstratError(
            f"{problem.name} has design variables, and {backend.name} only estimates. Leave the backend out, or "
            "give it as the estimator in drstrat.Optimization(drstrat.RegressionSearch(), estimator)."
        )
    if not backend.can_serve(problem):
        usual = default_backend(problem)
        usual = usual.for_budget(None) if isinstance(usual, ContinuousDefault) else usual
        raise DrstratError(
            f"The backend {backend.name} cannot serve {problem.name}, a {type(problem).__name__}. "
            f"Leave the backend out to take {type(usual).__name__}, which is backend={usual.name}."
        )
    if lack := lack_of(backend, problem):
        raise DrstratError(f"backend={backend.name} {lack}")


def lack_of(backend: Backend | type[Backend], problem: Problem) -> str | None:
    """What it lacks for a problem of a kind that it serves, and the way out."""
    if problem.population and not backend.serves_models:
        return "draws from one input law, and cannot serve problem.models or problem.rows. Use backend=dr_adaptive."
    if problem.output.tail and not backend.finds_quantiles:
        return "estimates no quantiles. Use backend=dr_adaptive."
    if problem.quantities and not backend.serves_quantities:
        return (
            "plans for one quantity. Use backend=dr_adaptive; or give one as problem.output, "
            "and ask task=estimate for the others."
        )
    is_unknown = isinstance(problem, DiscreteProblem) and not (
        problem.has_moments or problem.has_other_inputs
    )
    if is_unknown and backend.needs_moments:
        return f"plans from known moments. A study needs a pilot, to learn where runs are worth most. {WAYS}"
    return None
