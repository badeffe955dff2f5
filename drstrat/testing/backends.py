"""The contract of a backend."""

from collections.abc import Mapping, Sequence

import numpy as np

from drstrat.backend import Backend
from drstrat.estimates import Estimate
from drstrat.loop import run
from drstrat.problems import toy
from drstrat.problems.base import Problem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.result import Result
from drstrat.testing.contract import contract, require

MOST_ERRORS = 4.5  # standard errors between the mean of the replications and the truth
LEAST_COVERAGE = 0.85  # of the 95% intervals
ROUND_OFF = 1e-12  # of the truth, by which a backend with no variance may miss it


def check_backend(
    backend: Backend,
    problem: Problem | None = None,
    *,
    budget: float | None = None,
    truth: Mapping[str, float] | None = None,
    replications: int = 200,
) -> None:
    """Check that a backend keeps to its budget, repeats under one seed, shows no bias, and covers the truth.

    Args:
        backend: The backend to check.
        problem: What it is run on, with the problem's own simulator. It defaults to the toy.
        budget: Of each replication. It defaults to the problem's.
        truth: The exact value of each estimate, by name. For a `DiscreteProblem` it defaults to the means
            that the problem states.
        replications: How many studies the bias and the coverage are judged on.

    Raises:
        PluginError: It names the rule that was broken.
        TypeError: If `truth` is needed and not given.

    Examples:
        >>> import drstrat
        >>> check_backend(drstrat.Neyman(drstrat.Nominal()))
    """
    problem = problem or toy()
    if truth is None:
        if not isinstance(problem, DiscreteProblem):
            raise TypeError(f"check_backend needs truth={{name: exact value}} for {problem.name}.")
        truth = {name: float(pmf @ problem.mean) for name, pmf in problem.models.items()}
    with contract("backend", backend):
        require(isinstance(backend, Backend), "it must subclass drstrat.Backend")
        result = run(problem, backend, budget=budget, replications=replications)
        again = run(problem, backend, budget=budget)
        assert result.runs is not None and again.runs is not None
        _check_runs(problem, result)
        for name, exact in truth.items():
            estimates = [
                each for outcome in result.replicates for each in outcome.estimates if each.name == name
            ]
            require(len(estimates) == replications, f"each replication must give one estimate named {name}")
            _check_estimates(name, estimates, exact)
        require(
            np.array_equal(result.runs.seeds, again.runs.seeds) and result.estimates == again.estimates,
            "one seed must give one result. Draw only from the rng that is passed in",
        )


def _check_runs(problem: Problem, result: Result) -> None:
    runs = result.runs
    assert runs is not None
    shape = (len(runs), len(problem.input_names))
    require(runs.inputs.shape == shape, f"its inputs have shape {runs.inputs.shape}, not {shape}")
    if result.budget is not None:
        spent = max(outcome.cost for outcome in result.replicates)
        if problem.finite_inputs is not None:  # each run costs 1, whatever the backend reports
            spent = max(spent, len(runs))
        require(spent <= result.budget, f"it spent {spent:g} of a budget of {result.budget:g}")


def _check_estimates(name: str, estimates: Sequence[Estimate], exact: float) -> None:
    table = np.array([[each.value, each.standard_error, *each.interval] for each in estimates])
    require(np.isfinite(table).all(), f"an estimate of {name} holds NaN or infinity")
    values, errors, lows, highs = table.T
    require(
        np.all((errors >= 0) & (lows <= values) & (values <= highs)),
        f"each estimate of {name} must lie in its interval, with a standard error of 0 or more",
    )
    values = np.array([each.unbiased_value for each in estimates])
    error = values.std(ddof=1) / np.sqrt(len(values))
    require(
        abs(values.mean() - exact) <= MOST_ERRORS * error + ROUND_OFF * abs(exact),
        f"it is biased: {name} averages {values.mean():.5g} ± {error:.2g}, and the truth is {exact:.5g}",
    )
    coverage = np.mean((lows <= exact) & (exact <= highs))
    require(
        coverage >= LEAST_COVERAGE, f"its 95% intervals for {name} hold the truth {coverage:.0%} of the time"
    )
