"""How a contract reports a broken rule."""

from collections.abc import Iterator
from contextlib import contextmanager

from drstrat.errors import DrstratError, PluginError
from drstrat.helpers.plugins import name_of


class _BrokenRule(Exception):
    pass


def require(holds: object, rule: str) -> None:
    """Within a `contract`, report `rule` as broken unless `holds` is true."""
    if not holds:
        raise _BrokenRule(rule)


@contextmanager
def contract(kind: str, plugin: object) -> Iterator[None]:
    """Within it, a broken rule or any other error becomes a `PluginError` that names `plugin`."""
    subject = f"The {kind} {name_of(plugin)} breaks its contract"
    try:
        yield
    except _BrokenRule as rule:
        raise PluginError(f"{subject}: {str(rule).rstrip('.')}.") from None
    except Exception as error:
        cause = (
            str(error) if isinstance(error, DrstratError) else f"it raised {type(error).__name__}: {error}"
        )
        raise PluginError(f"{subject}: {cause}") from error
