"""The contracts that every plug-in and built-in part must meet. They need no test framework.

Each check returns None, or raises a `DrstratError` that names the plug-in and the rule that it broke.
"""

from drstrat.testing.ambiguity import check_ambiguity
from drstrat.testing.backends import check_backend
from drstrat.testing.sampling import check_density, check_forecaster
from drstrat.testing.search import check_acquisition, check_strategy, check_surrogate

__all__ = [
    "check_acquisition",
    "check_ambiguity",
    "check_backend",
    "check_density",
    "check_forecaster",
    "check_strategy",
    "check_surrogate",
]
