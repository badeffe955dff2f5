"""The `unit` of an input, which is only a label. It is taken out of the settings before any law reads them."""

from collections.abc import Mapping
from typing import Any

from drstrat.errors import DrstratError

KEY = "unit"


def checked_unit(what: str, unit: Any) -> str | None:
    if unit is None or (isinstance(unit, str) and unit.strip()):
        return unit
    raise DrstratError(f"{what} is {unit!r}. Give text, such as m/s, or null for none.")


def laws_and_units(what: str, inputs: Any) -> tuple[Any, dict[str, str]]:
    """`inputs` has a law under each input's name. Any other form has no units, and is returned as it is."""
    if not isinstance(inputs, Mapping) or not any(map(_has_unit, inputs.values())):
        return inputs, {}
    units = {
        name: checked_unit(f"{what}.{name}.{KEY}", law[KEY]) for name, law in inputs.items() if _has_unit(law)
    }
    laws = {name: _without_unit(law) for name, law in inputs.items()}
    return laws, {name: unit for name, unit in units.items() if unit}


def axes_and_units(what: str, axes: Any) -> tuple[Any, dict[str, str]]:
    """The same for a study's grid: one mapping with a `name`, or a list of them."""
    listed = list(axes) if isinstance(axes, list | tuple) else [axes]
    units = {
        str(axis.get("name")): checked_unit(f"{what}.{KEY}", axis[KEY]) for axis in listed if _has_unit(axis)
    }
    bare = list(map(_without_unit, listed))
    return bare if isinstance(axes, list | tuple) else bare[0], {
        name: unit for name, unit in units.items() if unit
    }


def _has_unit(settings: Any) -> bool:
    return isinstance(settings, Mapping) and KEY in settings


def _without_unit(settings: Any) -> Any:
    return {key: value for key, value in settings.items() if key != KEY} if _has_unit(settings) else settings
