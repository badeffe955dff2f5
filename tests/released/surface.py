"""What a release promises by name: its functions, classes, arguments and config keys."""

import inspect
import pkgutil
import re
from pathlib import Path

import yaml

# Beside the names in each `__all__`: what the release's manual, examples and YAML files name.
DOCUMENTED = """
    drstrat.backends.base.run_budget drstrat.backends.base.Sampler drstrat.estimates.mean_estimate
    drstrat.estimates.probability_estimate drstrat.estimates.BoundedEstimate drstrat.runs.draw_seeds
    drstrat.errors.FileError drstrat.errors.PluginError drstrat.problems.study.study
    drstrat.reports.blocks.Chart drstrat.reports.blocks.Section drstrat.reports.blocks.Table
    drstrat.reports.blocks.number drstrat.reports.output.save drstrat.reports.output.show
    drstrat.result.Allocation drstrat.search.cube.to_cube drstrat.search.strategies.Strategy
    drstrat.search.strategies.Proposal drstrat.search.thompson.ThompsonSampling
    drstrat.simulators.base.Finished drstrat.cli.main.main
    inner_solvers.certify.certified inner_solvers.families.NamedFamily
""".split()  # noqa: SIM905
DOCUMENTED_SINCE_RELEASE_2 = """
    drstrat.backend.run_budget drstrat.backend.Sampler drstrat.bo.thompson.ThompsonSampling drstrat.memory.settle
    drstrat.memory.storable drstrat.memory.offer_interim drstrat.defaults.ContinuousDefault
    drstrat.results.report.blocks.Chart drstrat.results.report.blocks.Section drstrat.results.report.blocks.Table
    drstrat.results.report.blocks.number drstrat.sampling.forecaster.GPForecaster
    drstrat.dr_strat.adaptive.densities.DoubtDensity drstrat.dr_strat.adaptive.densities.EvenDensity
    drstrat.dr_strat.adaptive.densities.FeasibilityDensity drstrat.dr_strat.adaptive.densities.OptimalDensity
    drstrat.dr_strat.adaptive.densities.MisclassificationDensity
    drstrat.dr_strat.adaptive.densities.RootChanceDensity
    inner_solvers.base.check_size inner_solvers.base.is_pmf inner_solvers.convex.ConvexSet
""".split()  # noqa: SIM905
PACKAGES = ("drstrat", "drstrat.problems", "drstrat.tables", "drstrat.testing", "inner_solvers")


def public_paths():
    listed = [f"{package}.{name}" for package in PACKAGES for name in pkgutil.resolve_name(package).__all__]
    return sorted({*listed, *DOCUMENTED})


def promised_paths():
    """Also the path by which a pickle or a Hydra `_target_` may name each public class and function."""
    paths = {*public_paths(), *DOCUMENTED_SINCE_RELEASE_2}
    things = [thing for thing in map(pkgutil.resolve_name, paths) if hasattr(thing, "__qualname__")]
    return sorted(paths | {f"{thing.__module__}.{thing.__qualname__}" for thing in things})


def arguments(function):
    """[name, kind, whether it is required] for each."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[one.name, one.kind.name, one.default is one.empty] for one in parameters]


def members(kind):
    """The arguments of each public member that one of the project's own classes defines."""
    ours = [base for base in inspect.getmro(kind) if base.__module__.startswith(("drstrat", "inner_solvers"))]
    names = {name for base in ours for name in vars(base) if not name.startswith("_")}
    return {name: arguments(getattr(kind, name)) for name in sorted(names)}


def described(path):
    thing = pkgutil.resolve_name(path)
    return {"arguments": arguments(thing), "members": members(thing) if inspect.isclass(thing) else {}}


def config_keys(folder: Path):
    """The dotted keys of each YAML file."""
    return {
        file.relative_to(folder).as_posix(): sorted(_keys(yaml.safe_load(file.read_text(encoding="utf-8"))))
        for file in sorted(folder.rglob("*.yaml"))
    }


def _keys(settings, prefix=""):
    for key, value in settings.items():
        if key != "defaults":
            yield f"{prefix}{key}"
            yield from _keys(value, f"{prefix}{key}.") if isinstance(value, dict) else ()


def python_examples(checkout: Path):
    """The Python blocks of each page of the manual."""
    pages = [checkout / "README.md", *sorted(checkout.glob("docs/**/*.md"))]
    found = {
        page.relative_to(checkout).as_posix(): re.findall(
            r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL
        )
        for page in pages
    }
    return {page: blocks for page, blocks in found.items() if blocks}
