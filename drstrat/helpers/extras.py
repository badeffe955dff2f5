"""Libraries that only some features need."""

import importlib
from types import ModuleType

from drstrat.errors import DrstratError


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """`purpose` begins the message for a library that is missing, as in "Reading a workbook"."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise DrstratError(
            f"{purpose} needs {module}, which cannot be imported ({error}). "
            f"Install it with: pip install 'drstrat[{extra}]'"
        ) from error
