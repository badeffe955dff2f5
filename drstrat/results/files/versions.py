"""The versions that a result records: of its format, and of the packages that made it."""

import platform
from collections.abc import Mapping
from functools import cache

FORMAT_VERSION = 1  # of result.json and design.csv
PACKAGES = ("drstrat", "numpy", "scipy", "torch", "botorch", "gpytorch", "cvxpy")


@cache
def versions() -> Mapping[str, str | None]:
    """Read from the packages' metadata, so that none is imported. None if one is not installed."""
    from importlib import metadata

    found: dict[str, str | None] = {}
    for package in PACKAGES:
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            found[package] = None
    return found | {"python": platform.python_version()}
