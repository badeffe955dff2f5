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
PACKAGES = ("drstrat", "drstrat.problems", "drstrat.tables", "drstrat.testing", "inner_solvers")


def public_paths():
    listed = [f"{package}.{name}" for package in PACKAGES for name in pkgutil.resolve_name(package).__all__]
    return sorted({*listed, *DOCUMENTED})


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
    pages = [checkout / "README.md", *sorted(checkout.glob("docs/*.md"))]
    found = {
        page.stem: re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL) for page in pages
    }
    return {page: blocks for page, blocks in found.items() if blocks}
