"""What each `task` does, given the settings as plain data."""

import copy
import sys
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

from drstrat import loop
from drstrat.backend import Backend, Progress
from drstrat.cli.build import build, build_a
from drstrat.cli.choices import EVALUATION_KEYS, backends_for
from drstrat.dr_strat.ambiguity.base import Ambiguity
from drstrat.dr_strat.piloted import lacks_moments
from drstrat.dr_strat.stratified import StratifiedBackend
from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.ledger.offline import MadeElsewhere
from drstrat.ledger.placement import AutomaticFolder, folder_name
from drstrat.mlmc.optimize.base import Optimizer
from drstrat.problems.base import Problem
from drstrat.problems.design import DesignProblem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.multilevel import MultilevelProblem
from drstrat.result import Result
from drstrat.results.truth import TRUTH, checked_truth, with_truth
from drstrat.simulators.base import Simulator, checked_version

MOST_BLOCKS = 100
VERDICT_OF = {"bench": "verdict acquisition", "sampling_bench": "sampling_verdict density"}


class Settings(dict[str, Any]):
    """A job's config as plain data. A key that the user removed, as in ~budget, is a mistake of theirs."""

    def __missing__(self, key: str) -> Any:
        raise DrstratError(f"The setting {key} was removed, and it is needed. Give it a value instead.")


def perform(settings: Settings, progress: Progress) -> Result:
    task = checks.choice(
        "task", settings["task"], [*TASKS, *VERDICT_OF, "summarize", "export", "inspect", "setup"]
    )
    if task in VERDICT_OF:
        raise DrstratError(
            f"task={task} is one job of a verdict. Run drstrat -m +experiment={VERDICT_OF[task]}=NAME."
        )
    if settings["allocation"] is not None and task != "evaluate":
        raise DrstratError(
            f"task={task} chooses its own allocation. Add task=evaluate to judge the one given."
        )
    truth = checked_truth(settings.get(TRUTH))
    return with_truth(TASKS[task](settings, progress), truth)


def sampling_bench(settings: Settings, folder: Path) -> None:
    from drstrat.bench.sampling.job import run_sampling_suite

    suite = settings["suite"]
    problems, budgets = (checks.listed(suite[key]) for key in ("problems", "budgets"))
    backend = partial(build_a, Backend, "backend", settings["backend"])
    run_sampling_suite(backend, problems, budgets, suite["replications"], settings["seed"], folder)


def bench(settings: Settings, folder: Path) -> None:
    from drstrat.bench.suite.contenders import Bayesian
    from drstrat.bench.suite.job import run_suite
    from drstrat.dr_strat.outer.bayesian import BayesianSearch

    search = build("outer", settings["outer"])
    if not isinstance(search, BayesianSearch):
        raise DrstratError("A verdict compares acquisitions, and has its own controls. Leave outer as it is.")
    own = Bayesian(search.acquisition, search.surrogate, search.batch_size)
    suite = settings["suite"]
    run_suite(own, checks.listed(suite["problems"]), suite["length"], settings["seed"], folder)


def _run(settings: Settings, progress: Progress) -> Result:
    return _run_study(*_build_problem_and_backend(settings), settings, progress)


def _optimize(settings: Settings, progress: Progress) -> Result:
    from drstrat.mlmc.backend import MLMC
    from drstrat.mlmc.optimize.backend import Optimization
    from drstrat.mlmc.optimize.robust.search import RegressionSearch

    estimator, problem = build_a(Backend, "backend", settings["backend"]), _build_problem(settings)
    is_multilevel = isinstance(problem, MultilevelProblem) and isinstance(estimator, MLMC)
    if not is_multilevel and not isinstance(problem, DesignProblem):
        raise DrstratError(
            "task=optimize needs design variables: problem=problem18, rosenbrock or multilevel, "
            "with backend=mlmc or monte_carlo; or problem=design, with any backend."
        )
    backend = Optimization(
        build_a(Optimizer, "optimizer", settings["optimizer"], also=RegressionSearch),
        estimator,
        max_evaluations=settings["max_evaluations"],
        match_goals=settings["match_goals"],
    )
    return _run_study(problem, backend, settings, progress)


def _run_study(problem: Problem, backend: Backend, settings: Settings, progress: Progress) -> Result:
    if _is_offline(settings):
        return _allocate_runs(problem, backend, settings, progress)
    return loop.run(
        problem,
        backend,
        budget=settings["budget"],
        seed=settings["seed"],
        replications=settings["replications"],
        simulator=_build_simulator(settings, problem),
        study_dir=_ledger_folder(settings),
        vouch=settings.get("vouch"),
        failures=settings.get("failures") or "unknown",
        precision=settings.get("precision"),
        progress=progress,
    )


def _allocate(settings: Settings, progress: Progress) -> Result:
    return _allocate_runs(*_build_problem_and_backend(settings), settings, progress)


def _allocate_runs(problem: Problem, backend: Backend, settings: Settings, progress: Progress) -> Result:
    outputs = None
    if settings["runs"] is not None:
        outputs = MadeElsewhere(
            source=str(settings["runs"]),
            column=str(settings["output_column"]),
            failure_values=checks.listed(settings["failure_values"]),
            read=settings["read"],
        )
    makes_the_pilot = problem.pilot_runs and not _is_offline(settings)
    return loop.allocate(
        problem,
        backend,
        budget=settings["budget"],
        seed=settings["seed"],
        outputs=outputs,
        simulator=_build_simulator(settings, problem) if makes_the_pilot else None,
        study_dir=_ledger_folder(settings),
        vouch=settings.get("vouch"),
        failures=settings.get("failures") or "unknown",
        precision=settings.get("precision"),
        progress=progress,
    )


def _is_offline(settings: Settings) -> bool:
    simulator = settings["simulator"]
    if isinstance(simulator, Mapping) and "offline" in simulator and "_target_" not in simulator:
        if simulator != {"offline": True}:
            raise DrstratError("simulator=offline takes no settings, since you make the runs. Drop them.")
        return True
    return False


def _build_simulator(settings: Settings, problem: Problem) -> Simulator | None:
    """None stands for the problem's own."""
    given = settings["simulator"] or {}
    if not isinstance(given, Mapping) or given.keys() - {"version"}:
        return build_a(Simulator, "simulator", given)
    if given.get("version") is None or problem.simulator is None:
        return None
    own = copy.copy(problem.simulator)
    own.version = checked_version(given["version"])
    return own


def _ledger_folder(settings: Settings) -> str | Path | AutomaticFolder:
    """Each job of a sweep gets a folder of its own."""
    given = settings["study_dir"]
    job = settings.get("sweep_job", "")
    if given is None:
        return AutomaticFolder(label=job, announce=lambda folder: print(f"Study: {folder}", file=sys.stderr))
    given = str(given) if type(given) is int else given  # Hydra reads study_dir=2024 as a number
    return Path(given, folder_name(job, job)) if job and isinstance(given, str) else given


def _estimate(settings: Settings, progress: Progress) -> Result:
    from drstrat.cli.estimate import continues_a_study, estimate_from_settings

    def plan() -> Result:
        problem, backend = _build_problem_and_backend(settings)
        return loop.allocate(
            problem, backend, budget=settings["budget"], seed=settings["seed"], progress=progress
        )

    if continues_a_study(settings):
        if any(value is not None for value in settings["threshold"].values()):
            raise DrstratError(
                "threshold asks a new question of a finished study, and runs= is one batch of a study that goes on. "
                "Read the batches back without it, and then use task=estimate with study_dir alone."
            )
        return _allocate(settings, progress)
    return estimate_from_settings(settings, lambda: _build_problem(settings), plan)


def _evaluate(settings: Settings, progress: Progress) -> Result:
    ambiguity = build_a(Ambiguity, "ambiguity", settings["ambiguity"])
    problem = _build_problem(settings)
    if not isinstance(problem, DiscreteProblem):
        raise DrstratError(
            f"task=evaluate needs fixed strata, and {problem.name} has none. "
            "Use task=run, or problem=toy, toy_2d, wind, table or study."
        )
    if settings["allocation"] is None:
        raise DrstratError("task=evaluate needs the runs of each stratum. Add 'allocation=[14,14,...]'.")
    return loop.evaluate(
        problem,
        settings["allocation"],
        ambiguity,
        seed=settings["seed"],
        progress=progress,
        **{key: settings[key] for key in EVALUATION_KEYS},
    )


def _compare_sets(settings: Settings, progress: Progress) -> Result:
    """A plan from known moments is judged with no run. Any other study is made twice: with its set, and trusting."""
    from drstrat.bench.sets.facing import against_trusting
    from drstrat.bench.sets.held_out import HELD_OUT, held_out_folds

    blocks = checks.whole("blocks", settings["blocks"], least=2, most=MOST_BLOCKS)
    problem, backend = _build_problem_and_backend(settings)
    node = {key: value for key, value in settings["backend"].items() if key != "face"}
    if not isinstance(node.get("ambiguity"), Mapping) or _is_offline(settings):
        raise DrstratError(
            "task=compare_sets needs a simulator, and a backend with a min-max, such as dr_adaptive."
        )
    ambiguity = build_a(Ambiguity, "ambiguity", node["ambiguity"])
    if (
        isinstance(backend, StratifiedBackend)
        and isinstance(problem, DiscreteProblem)
        and not lacks_moments(problem)
    ):
        result = _allocate_runs(problem, backend, settings, progress)
    else:
        face = build("face", settings["face"])
        robust = _run(Settings(settings, backend=node), progress)
        without = {**node, "ambiguity": {"_target_": "drstrat.Nominal"}}
        trusting = _run(
            Settings(settings, backend=without, sweep_job=f"{settings.get('sweep_job')} trusting"), progress
        )
        result = against_trusting(robust, trusting, ambiguity, face)
    progress("Holding out blocks of the records")
    folds = held_out_folds(result, ambiguity, blocks) if result.allocation else []
    return replace(result, entries={**result.entries, HELD_OUT: list(map(asdict, folds)) or None})


def _build_problem(settings: Settings) -> Problem:
    problem = build_a(Problem, "problem", settings["problem"])
    return build("strata", settings["strata"])(problem) if settings["strata"] else problem


def _build_problem_and_backend(settings: Settings) -> tuple[Problem, Backend]:
    backend = build_a(Backend, "backend", settings["backend"])
    problem = _build_problem(settings)
    if isinstance(problem, DesignProblem) and not backend.can_serve(problem):
        raise DrstratError(
            f"{problem.name} has design variables. Use task=optimize, with simulator=offline for runs made elsewhere."
        )
    if not backend.can_serve(problem):
        raise DrstratError(
            f"backend={backend.name} cannot serve the problem {problem.name}. "
            f"These backends can: {', '.join(backends_for(problem))}."
        )
    return problem, backend


TASKS: dict[str, Callable[[Settings, Progress], Result]] = {
    "run": _run,
    "allocate": _allocate,
    "estimate": _estimate,
    "evaluate": _evaluate,
    "optimize": _optimize,
    "compare_sets": _compare_sets,
}
