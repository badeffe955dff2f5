"""Dotted paths that an earlier release made public, and the modules that they stand for today."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# Both sides are under `drstrat.`. A pickle names the module of each public class, so those are here too.
MOVED = {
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
    "metamodels.base": "sampling.metamodels.base",
    "metamodels.gp": "sampling.metamodels.gp",
    "metamodels.splines": "sampling.metamodels.splines",
    "optimize.bayesian": "mlmc.optimize.bayesian.optimizer",
    "optimize.snowpac.optimizer": "mlmc.optimize.snowpac.optimizer",
    "problems.restratify": "tree_strata.strata.restratify",
    "reports.blocks": "results.report.blocks",
    "reports.output": "results.report.output",
    "reports.terminal": "results.report.terminal",
    "reuse.estimate": "results.reuse.estimate",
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
}
_MODULES = {f"drstrat.{old}": f"drstrat.{new}" for old, new in MOVED.items()}
_PACKAGES = {old.rpartition(".")[0] for old in _MODULES} - {"drstrat.problems"}  # those that are gone


class _OldPaths:
    """A finder and loader. An old path gives the very module that the new one does, never a copy."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name in _PACKAGES:
            return ModuleSpec(name, None, is_package=True)
        return ModuleSpec(name, self) if name in _MODULES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_MODULES[module.__name__])


def install() -> None:
    # First in line: an upgraded checkout can still hold the old folders, with stale bytecode in them.
    sys.meta_path.insert(0, _OldPaths())
