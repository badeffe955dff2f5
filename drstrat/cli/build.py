"""From plain settings to objects: a mapping with a `_target_` is a call."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from drstrat.bo.acquisition import Acquisition
from drstrat.errors import DrstratError, PluginError
from drstrat.helpers.plugins import imported


def build(key: str, node: Any) -> Any:
    """Like Hydra's `instantiate`, but a mistake is reported by its key, and acquisitions stay unloaded."""
    if isinstance(node, list):
        return [build(key, item) for item in node]
    if not isinstance(node, Mapping):
        return node
    settings = {name: build(f"{key}.{name}", item) for name, item in node.items() if not _is_directive(name)}
    if "_target_" not in node:
        return settings
    if key.endswith("acquisition"):  # it is called later, with each fitted model
        return Acquisition(node["_target_"], **settings)
    function = target(key, node)
    if node.get("_partial_"):
        return partial(function, **settings)
    _check_arguments(key, function, settings)
    return function(**settings)


def build_a(kind: type, key: str, node: Any) -> Any:
    """`build`, refusing what is not a `kind`."""
    built = build(key, node)
    if not isinstance(built, kind):
        raise PluginError(
            f"{key} must be a {kind.__name__}, and its config gives a {type(built).__name__}. Check its _target_."
        )
    return built


def target(key: str, node: Mapping[str, Any]) -> Callable[..., Any]:
    """The class or function that `node` names."""
    return imported(node["_target_"], f"The _target_ of {key}, {node['_target_']},")


def _is_directive(name: object) -> bool:
    return name in ("_target_", "_partial_", "_convert_")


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
