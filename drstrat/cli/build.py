"""From plain settings to objects: a mapping with a `_target_` is a call."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from drstrat.bo.acquisition import Acquisition
from drstrat.dr_strat.adaptive.acquired import AcquisitionDensity
from drstrat.errors import DrstratError, PluginError
from drstrat.helpers import checks
from drstrat.helpers.digests import is_ours
from drstrat.helpers.plugins import imported
from drstrat.regression.shipped import ModelForecaster


def build(key: str, node: Any) -> Any:
    """Like Hydra's `instantiate`, but a mistake is reported by its key, and acquisitions stay unloaded."""
    if isinstance(node, list):
        return [build(key, item) for item in node]
    if not isinstance(node, Mapping):
        return node
    settings = {name: build(f"{key}.{name}", item) for name, item in node.items() if not _is_directive(name)}
    if "_target_" not in node:
        return _from_one_line(key, settings)
    if node["_target_"] is None:
        raise DrstratError(f"{key}._target_ is empty. Name a class or function, as in my_module.my_name.")
    if key.endswith("acquisition"):  # it is called later, with each fitted model
        return Acquisition(node["_target_"], **settings)
    function = target(key, node)
    if key.endswith("density") and _is_an_acquisition(function):
        return AcquisitionDensity(function, **settings)
    settings = _without_empty_lists(key, function, settings)
    if node.get("_partial_"):
        return partial(function, **settings)
    _check_arguments(key, function, settings)
    return function(**settings)


def build_a(kind: type, key: str, node: Any, also: type | None = None) -> Any:
    """`build`, refusing what is neither a `kind` nor an `also`."""
    if node is None:
        raise DrstratError(
            f"{key} is empty. Take that line out of your config, or give its settings under it."
        )
    built = build(key, node)
    if not isinstance(built, (kind, also or kind)):
        raise PluginError(
            f"{key} must be a {kind.__name__}, and its config gives a {type(built).__name__}. Check its _target_."
        )
    return built


def target(key: str, node: Mapping[str, Any]) -> Callable[..., Any]:
    """The class or function that `node` names."""
    return imported(node["_target_"], f"The _target_ of {key}, {node['_target_']},")


def _from_one_line(key: str, settings: dict[str, Any]) -> Any:
    """A forecaster may name only its `model`, and a density only its `acquisition`. Anything else stays a mapping."""
    if key == "backend.forecaster" and "model" in settings:
        return ModelForecaster(**settings)
    if key == "backend.density" and "acquisition" in settings:
        return AcquisitionDensity(**settings)
    return settings


def _is_an_acquisition(function: Any) -> bool:
    """By name, so that BoTorch need not be imported to find that it is none."""
    return any(base.__name__ == "AcquisitionFunction" for base in getattr(function, "__mro__", ()))


def _is_directive(name: object) -> bool:
    return name in ("_target_", "_partial_", "_convert_")


def _without_empty_lists(key: str, function: Callable[..., Any], settings: dict[str, Any]) -> dict[str, Any]:
    """A list with no entries under it is null in YAML, and takes its default. An empty flag would pass for false."""
    try:
        defaults = {name: each.default for name, each in inspect.signature(function).parameters.items()}
    except ValueError:  # some built-in callables have none
        return settings
    empty = [name for name, value in settings.items() if value is None]
    for name in empty:
        if isinstance(defaults.get(name), bool) and is_ours(str(function.__module__)):
            checks.flag(f"{key}.{name}", None)
    lists = {name for name in empty if _is_empty_tuple(defaults.get(name))}
    return {name: value for name, value in settings.items() if name not in lists}


def _is_empty_tuple(default: Any) -> bool:
    return isinstance(default, tuple) and not default


def _check_arguments(key: str, function: Callable[..., Any], settings: Mapping[str, Any]) -> None:
    try:
        signature = inspect.signature(function)
    except ValueError:  # some built-in callables have none
        return
    try:
        signature.bind(**settings)
    except TypeError as error:
        takes = ", ".join(signature.parameters) or "no settings"
        raise DrstratError(f"The settings of {key} do not fit: {error}. It takes: {takes}.") from error
