"""From a backend's settings to the plan of a study in stratified batches."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from drstrat.backend import Plan, Progress
from drstrat.dr_strat.adaptive.densities import OptimalDensity
from drstrat.dr_strat.adaptive.learning import Learner
from drstrat.dr_strat.adaptive.schedule import Turn, in_turn
from drstrat.dr_strat.adaptive.setting import Robustness, Served
from drstrat.dr_strat.adaptive.study import Study
from drstrat.dr_strat.parted.chooser import StrataChooser
from drstrat.dr_strat.parted.partings import Parting
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.laws.guard import rehearse_law
from drstrat.regression.base import Regressor
from drstrat.sampling.allocation import batch_sizes
from inner_solvers.arrays import Array

HAS_A_PILOT = "a problem with moments or a pilot of its own needs no other"


@dataclass(frozen=True, kw_only=True, eq=False)
class PartedMethod:
    """A pilot, unless the problem brings runs or moments of its own, and then batches of equal size."""

    robustness: Robustness
    parting: Parting
    regressor: Regressor | None  # None if the parting makes its own forecast
    regressor_name: str
    pilot: int
    batches: int
    least: int
    pool_size: int | None = None
    pace: float | None = None
    pools_controls: bool = True
    notes: Sequence[str] = ()

    def plan(self, problem: Served, runs: int, rng: np.random.Generator, progress: Progress) -> Plan:
        if isinstance(problem, ContinuousProblem) and problem.population is None:
            rehearse_law(problem.law)  # the models of a population were tried when it was built
        setting = self.robustness.setting(problem)
        # Every run is of the finest level.
        task = replace(setting.task, costs=None, pilot=_earlier_runs(problem))
        learner = Learner.of(
            task, setting.space, problem.input_types, regressor=self.regressor, name=self.regressor_name
        )
        chooser = StrataChooser(
            space=setting.space,
            learner=learner,
            aiming=self.robustness.aiming(setting.min_max, OptimalDensity(), rng),
            parting=self.parting,
            head_start=runs if task.stated else len(task.pilot[1]) if task.pilot else 0,
            least=self.least,
            pool_size=self.pool_size,
            pace=self.pace,
            pools_controls=self.pools_controls,
        )

        def turns(before: int) -> list[Turn]:
            if before or chooser.head_start:
                return in_turn(batch_sizes(runs, self.batches))
            return in_turn([self.pilot, *batch_sizes(runs - self.pilot, self.batches)])

        setting = replace(setting, task=task)
        return Study(problem=problem, setting=setting, chooser=chooser, turns=turns, progress=progress).plan(
            self.notes
        )


def takes_a_pilot(problem: Served) -> bool:
    """Whether nothing is known of the output beforehand, nor will be once the problem's own pilot has run."""
    if problem.pilot_runs and len(set(problem.output_names)) < 2:
        return False
    return not (problem.task().stated or _earlier_runs(problem))


def _earlier_runs(problem: Served) -> tuple[Array, Array] | None:
    """Those of the problem's own pilot. It has one output, and so cannot stand in for a pilot of several."""
    is_enough = len(set(problem.output_names)) < 2
    return problem.pilot_results if isinstance(problem, DiscreteProblem) and is_enough else None


def changed_settings(backend: object, kind: type, names: Sequence[str]) -> list[str]:
    """Those of `names` that differ from their defaults in the class `kind`."""
    defaults = inspect.signature(kind).parameters
    return [name for name in names if getattr(backend, name) != defaults[name].default]


def idle_note(backend: str, why: str, names: Sequence[str]) -> list[str]:
    """A note on the settings that were given and are not read, if there are any."""
    return [f"Under backend={backend}, {why}, so these have no effect: {', '.join(names)}."] * bool(names)
