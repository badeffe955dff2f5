"""Adaptive DR-strat: before each batch, learn from all runs so far and solve the min-max again."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from drstrat.backend import Backend, Plan, Progress, run_budget
from drstrat.dr_strat.adaptive.chains import round_turns
from drstrat.dr_strat.adaptive.chooser import Chooser
from drstrat.dr_strat.adaptive.densities import Density, OptimalDensity
from drstrat.dr_strat.adaptive.learning import Learner
from drstrat.dr_strat.adaptive.levels import LevelUse
from drstrat.dr_strat.adaptive.probing import Prober
from drstrat.dr_strat.adaptive.rehearsal import rehearse
from drstrat.dr_strat.adaptive.schedule import LEAST_BUDGET, Turn, schedule
from drstrat.dr_strat.adaptive.setting import Robustness, Served
from drstrat.dr_strat.adaptive.study import Study
from drstrat.dr_strat.ambiguity.base import Ambiguity
from drstrat.dr_strat.ambiguity.guard import blamed_on
from drstrat.dr_strat.ambiguity.standard import usual
from drstrat.dr_strat.balance import checked_balance
from drstrat.dr_strat.outer.bayesian import BayesianSearch
from drstrat.dr_strat.outer.history import MOST_EVALUATIONS
from drstrat.dr_strat.outer.strategies import Strategy
from drstrat.dr_strat.stratified import MOST_EFFORT
from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.helpers.input_types import InputTypes
from drstrat.helpers.plugins import name_of
from drstrat.memory import Conditions, conditions
from drstrat.problems.continuous import ContinuousProblem
from drstrat.problems.discrete import DiscreteProblem
from drstrat.problems.laws.guard import rehearse_law
from drstrat.problems.spaces.kinds import InputSpace
from drstrat.problems.task import Task
from drstrat.regression.base import Regressor
from drstrat.regression.forecaster import Forecaster, GPForecaster, regressor_of
from drstrat.regression.gaussian import MOST_POINTS, GPRegressor

LEARN_FROM = ("all", "uncertain", "nothing")
MOST_BATCHES = 200
MOST_BUDGET = 200_000
NO_UNCERTAIN_INPUTS = (
    "learn_from=uncertain has no effect: continuous inputs have no uncertain part, so all are learnt from."
)
MANY_RUNS = 4 * MOST_POINTS
TOO_MANY_RUNS = (
    f"The default forecaster learns from at most {MOST_POINTS:,} of the runs. forecaster=variational learns from "
    "them all, and is quicker."
)


class AdaptiveDRStrat(Backend[Served]):
    """DR-strat that learns as it goes, over all inputs, and needs no pilot.

    Before each batch it fits a Gaussian process to all runs so far, shares the runs among the cells of the uncertain
    input by the min-max, and draws them where the outcome is in most doubt. The forecast is also its control variate.
    The estimate is unbiased however wrong the forecast is.

    Args:
        ambiguity: the sets that may hold the true input law. None means `L2()` for binned inputs. For continuous
            ones it means `Parametric()` if a model has a box, `L2()` if one has a radius or a record, and else none.
        density: where to run within a cell. None means `OptimalDensity()`.
        forecaster: learns the output. None means the Gaussian process.
        batches: how many. None suits it to the budget: 8 for 500 runs.
        defensive: the share of each batch that ignores the forecast and the density.
        robust: false shares the runs for the input models alone. The worst case is still reported.
        learn_from: `all` inputs, only the `uncertain` ones, or `nothing`. The last two are for ablations.
        deterministic: whether one input always gives one output. None takes the simulator's own word. If the
            inputs follow laws, each estimate then has a `forecast`, and for an event or a quantile the first
            runs only learn where its threshold lies. A row of a table is not run twice, and counts exactly, so
            there a wrong true biases the estimate.
        outer: the search over the strata's shares. None means `BayesianSearch()`.
        batch_gap: each batch's search stops this close to its lower bound,
        max_evaluations: or after this many evaluations.
        effort: multiplies the length of the search for the finished study's worst case.
        balance: what the min-max equalizes: the `absolute` variances, each model's `regret` (its variance over the
            least that a study of it alone would have), or a `blend` of the two. None is `absolute` for binned inputs,
            and `blend` for models of continuous ones.

    Examples:
        >>> import drstrat
        >>> result = drstrat.run(drstrat.problems.toy(), drstrat.AdaptiveDRStrat(batches=3), budget=90)
        >>> low, high = result.allocation.ranges["model_1"]
        >>> low < result.estimates[0].value < high
        True
    """

    name = "dr_adaptive"
    serves = (DiscreteProblem, ContinuousProblem)
    finds_quantiles = True
    serves_quantities = True
    serves_models = True
    uses_levels = True

    def __init__(
        self,
        ambiguity: Ambiguity | None = None,
        *,
        density: Density | None = None,
        forecaster: Forecaster | None = None,
        batches: int | None = None,
        defensive: float = 0.15,
        robust: bool = True,
        learn_from: str = "all",
        deterministic: bool | None = None,
        outer: Strategy | None = None,
        batch_gap: float = 0.05,
        max_evaluations: int = 100,
        effort: int = 1,
        balance: str | None = None,
    ) -> None:
        self.ambiguity = ambiguity or usual()
        self.density = density or OptimalDensity()
        self.forecaster = forecaster or GPForecaster()
        self.batches = (
            None if batches is None else checks.whole("backend.batches", batches, least=2, most=MOST_BATCHES)
        )
        self.defensive = checks.number("backend.defensive", defensive, least=0.01, most=1)
        self.robust = checks.flag("backend.robust", robust)
        self.learn_from = checks.choice("backend.learn_from", learn_from, LEARN_FROM)
        self.deterministic = (
            None if deterministic is None else checks.flag("backend.deterministic", deterministic)
        )
        self.outer = outer or BayesianSearch()
        self.batch_gap = checks.number("backend.batch_gap", batch_gap, least=1e-4, most=1)
        self.max_evaluations = checks.whole(
            "max_evaluations", max_evaluations, least=1, most=MOST_EVALUATIONS
        )
        self.effort = checks.whole("effort", effort, least=1, most=MOST_EFFORT)
        self.balance = checked_balance(balance)

    def check_ahead(self, problem: Served, budget: int) -> None:
        self._check(problem, budget)
        self._robustness().setting(problem)

    def plan(
        self, problem: Served, budget: float | None, rng: np.random.Generator, progress: Progress
    ) -> Plan:
        runs = run_budget(problem, budget)
        self._check(problem, runs)
        regressor = regressor_of(self.forecaster, try_smooth=not problem.task().has_cells)
        study = self._study(problem, runs, regressor, LevelUse(), rng, progress, conditions())
        has_no_uncertain = self.learn_from == "uncertain" and not study.task.has_cells
        is_too_large = isinstance(regressor, GPRegressor) and runs > MANY_RUNS and study.task.costs is None
        return study.plan([NO_UNCERTAIN_INPUTS] * has_no_uncertain + [TOO_MANY_RUNS] * is_too_large)

    def _study(
        self,
        problem: Served,
        runs: int,
        regressor: Regressor,
        levels: LevelUse | None,
        rng: np.random.Generator,
        progress: Progress,
        given: Conditions | None = None,
    ) -> Study:
        """The multilevel backends bring their own `regressor` and `levels`. With none, every run is of the finest.

        They give no conditions, so their batches ignore the workers, and they never learn first.
        """
        given = given or Conditions(is_former=True)
        setting = self._robustness().setting(problem)
        task = setting.task if levels else replace(setting.task, costs=None)
        levels = levels or LevelUse()
        if self.deterministic is not None:
            task = replace(task, deterministic=self.deterministic)
        has_laws = setting.space.can_focus
        could_learn_first = (
            has_laws and task.costs is None and self.learn_from == "all" and not given.is_former
        )
        has_forecasts = could_learn_first and task.deterministic
        learns_first = has_forecasts and task.has_threshold  # a mean gains nothing, and a rough one loses
        is_unstated = self.deterministic is None and not task.deterministic
        turns: Callable[[int], list[Turn]] = partial(
            schedule,
            runs,
            len(task.input_names),
            self.batches,
            conditions=given,
            learns_first=learns_first,
            may_overlap=has_laws or not task.deterministic,  # or a row that is under way could be drawn again
        )
        if (costs := task.costs) is not None:
            # What is known beforehand is of the finest level alone, and one row may be run at several.
            task = replace(task, deterministic=False, stated=None, pilot=None)
            turns = partial(round_turns, runs, len(task.input_names), self.batches, costs, levels.pilot)
        if learns_first and isinstance(regressor, GPRegressor):
            from drstrat.regression.noise_free import NoiseFreeRegressor  # it imports PyTorch

            regressor = NoiseFreeRegressor()
        learner = self._learner(task, regressor, setting.space, problem.input_types)
        chooser = Chooser(
            space=setting.space,
            learner=replace(learner, is_noise_free=learns_first),
            aiming=self._robustness().aiming(setting.min_max, self.density, rng),
            head_start=runs if task.stated else len(task.pilot[1]) if task.pilot else 0,
            levels=levels,
        )
        return Study(
            problem=problem,
            setting=replace(setting, task=task),
            chooser=chooser,
            turns=turns,
            progress=progress,
            prober=Prober(chooser) if has_forecasts else None,
            conditions=given,
            may_be_deterministic=could_learn_first and task.has_threshold and is_unstated,
        )

    def _learner(self, task: Task, regressor: Regressor, space: InputSpace, types: InputTypes) -> Learner:
        return Learner.of(
            task,
            space,
            types,
            regressor=None if self.learn_from == "nothing" else regressor,
            name=name_of(self.forecaster),
            inputs_seen=space.uncertain if self.learn_from == "uncertain" and task.has_cells else None,
        )

    def _robustness(self) -> Robustness:
        return Robustness(
            ambiguity=self.ambiguity,
            defensive=self.defensive,
            balance=self.balance,
            robust=self.robust,
            outer=self.outer,
            gap=self.batch_gap,
            max_evaluations=self.max_evaluations,
            effort=self.effort,
        )

    def _check(self, problem: Served, budget: int) -> None:
        """Refuse, before any run, a budget or a plug-in that cannot work."""
        if not LEAST_BUDGET <= budget <= MOST_BUDGET:
            raise DrstratError(
                f"backend={self.name} takes from {LEAST_BUDGET} to {MOST_BUDGET:,} runs, beside any pilot, and has "
                f"{budget:,}. Change the budget, or use backend=crude."
            )
        has_mean = any(output.is_mean for output in problem.task().outputs.values())
        if getattr(self.density, "needs_an_event", False) and has_mean:
            raise DrstratError(
                f"The density {name_of(self.density)} needs a threshold, and a mean is asked for. "
                "Use density=optimal."
            )
        rehearse(self.density, self.forecaster, len(problem.input_names), is_event=not has_mean)
        if isinstance(problem, ContinuousProblem):
            if problem.population is None:  # the models of a population were tried when it was built
                rehearse_law(problem.law)
        else:
            with blamed_on(f"The search {type(self.outer).__name__}"):
                self.outer.check()
