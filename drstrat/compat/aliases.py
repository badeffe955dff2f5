"""Dotted paths that an earlier release made public, and the modules that they stand for today."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# Both sides are under `drstrat.`. A pickle names the module of each public class, so those are here too.
# A package takes its modules with it.
MOVED = {
    # From the first release:
    "ambiguity.base": "dr_strat.ambiguity.base",
    "ambiguity.constraints": "dr_strat.ambiguity.constraints",
    "ambiguity.parametric": "dr_strat.ambiguity.parametric",
    "ambiguity.standard": "dr_strat.ambiguity.standard",
    "backends.base": "backend",
    "backends.baselines.adaptive": "tree_strata.baselines.adaptive",
    "backends.baselines.equal_width": "tree_strata.baselines.equal_width",
    "backends.baselines.one_design": "tree_strata.baselines.hypercubes",
    "backends.baselines.wamk": "tree_strata.baselines.wamk",
    "backends.classical": "dr_strat.classical",
    "backends.dr_strat": "dr_strat.min_max",
    "backends.face": "dr_strat.face",
    "backends.mlmc": "mlmc.backend",
    "backends.optimization": "mlmc.optimize.backend",
    "backends.score_strata": "tree_strata.score_strata",
    "backends.surrogate_tree": "tree_strata.surrogate_tree",
    "backends.tree": "tree_strata.opti_tree",
    "files.loading": "results.files.loading",
    "files.results": "results.files.results",
    "inputs.base": "problems.laws.base",
    "inputs.laws": "problems.laws.kinds",
    "metamodels.base": "regression.metamodels.base",
    "metamodels.gp": "regression.metamodels.gp",
    "metamodels.splines": "regression.metamodels.splines",
    "optimize.bayesian": "mlmc.optimize.bayesian.optimizer",
    "optimize.snowpac.optimizer": "mlmc.optimize.snowpac.optimizer",
    "problems.restratify": "tree_strata.strata.restratify",
    "reports.blocks": "report.blocks",
    "reports.output": "report.output",
    "reports.terminal": "report.terminal",
    "search.acquisition": "bo.acquisition",
    "search.bayesian": "dr_strat.outer.bayesian",
    "search.cube": "dr_strat.outer.cube",
    "search.history": "dr_strat.outer.history",
    "search.loop": "dr_strat.outer.search",
    "search.space": "dr_strat.outer.space",
    "search.strategies": "dr_strat.outer.strategies",
    "search.surrogates": "dr_strat.outer.surrogates",
    "search.thompson": "bo.thompson",
    "strata.univariate": "tree_strata.strata.univariate",
    # From the second:
    "aliases": "compat.aliases",
    **{
        name: f"helpers.{name}" for name in ("checks", "digests", "extras", "input_types", "notes", "plugins")
    },
    **{name: f"driver.{name}" for name in ("conductor", "defaults", "request")},
    **{f"results.{name}": name for name in ("ledger", "report", "reuse")},
    "sampling.failures": "estimation.failures",
    "sampling.findings": "estimation.history",
    "sampling.forecast": "regression.metamodels.forecast",
    "sampling.forecaster": "regression.forecaster",
    "sampling.metamodels": "regression.metamodels",
    "sampling.slices": "problems.spaces.slices",
    "sampling.sobol": "dr_strat.plain.sobol",
    **{f"tree_strata.strata.{name}": f"sampling.trees.{name}" for name in ("from_moments", "growth", "tree")},
}
# The packages that now hold nothing but old paths.
GONE = {old.rpartition(".")[0] for old in MOVED} - {
    "",
    "problems",
    "results",
    "sampling",
    "tree_strata.strata",
}


def _new_path(name: str) -> str | None:
    """Where the module called `name` is today, if it has moved."""
    for old, new in MOVED.items():
        if f"{name}.".startswith(f"drstrat.{old}."):
            return f"drstrat.{new}{name.removeprefix(f'drstrat.{old}')}"
    return None


class _OldPaths:
    """A finder and loader. An old path gives the very module that the new one does, never a copy."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not name.startswith("drstrat."):
            return None
        if name.removeprefix("drstrat.") in GONE:
            return ModuleSpec(name, None, is_package=True)
        return ModuleSpec(name, self) if _new_path(name) else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(str(_new_path(module.__name__)))


def install() -> None:
    # First in line: an upgraded checkout can still hold the old folders, with stale bytecode in them.
    sys.meta_path.insert(0, _OldPaths())
