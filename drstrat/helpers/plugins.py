"""Finding a user's function or class by its dotted name."""

import pkgutil
from collections.abc import Callable
from typing import Any

from drstrat.errors import PluginError


def imported(name: Callable[..., Any] | str, who: str) -> Callable[..., Any]:
    """What `name` stands for, or `name` itself if it is callable already. `who` begins an error's sentence."""
    way_out = "Write it as my_module.my_name, with my_module.py in the folder where you start drstrat."
    try:
        found = name if callable(name) else pkgutil.resolve_name(name)
    except (Exception, SystemExit) as error:  # a script may exit as it is imported
        raise PluginError(f"{who} cannot be imported ({type(error).__name__}: {error}). {way_out}") from error
    if not callable(found):
        raise PluginError(f"{who} is not a function or a class. {way_out}")
    return found


def name_of(part: object) -> str:
    """What messages call a plug-in: its own `name`, or else its class's."""
    return str(getattr(part, "name", type(part).__name__))
