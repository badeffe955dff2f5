"""The density of one input's law, in a form under which atoms and continuous laws can be compared."""

from typing import Any

import numpy as np

from drstrat.errors import DrstratError
from drstrat.problems.laws.marginals import Derived, OfOpenTURNS, OfScipyVariable, Truncated
from inner_solvers.arrays import Array

# An atom counts as a density of its mass times e to this. At its value, a continuous law is then nothing beside it.
LOG_ATOM = 200.0
SAME_VALUE = 1e-9  # relative, for a derived input that was written to a file and read back


def log_marginal(what: str, law: Any, values: Array) -> Array:
    """−inf wherever the law cannot give the value."""
    with np.errstate(all="ignore"):
        found = np.broadcast_to(_log_density(what, law, values), values.shape)
    return np.where(np.isnan(found), -np.inf, np.minimum(found, LOG_ATOM))


def is_continuous(law: Any) -> bool:
    return not hasattr(law, "pmf") and not isinstance(law, Derived)


def _log_density(what: str, law: Any, values: Array) -> Array:
    if isinstance(law, Derived):
        return np.where(np.isclose(values, law.values, rtol=SAME_VALUE, atol=0), LOG_ATOM, -np.inf)
    if isinstance(law, OfOpenTURNS):
        return np.ravel(law.law.computeLogPDF(values[:, None])) + LOG_ATOM * hasattr(law, "pmf")
    if hasattr(law, "pmf"):
        return np.log(law.pmf(values)) + LOG_ATOM
    if isinstance(law, Truncated):
        is_inside = (law.low <= values) & (values <= law.high)
        return np.where(is_inside, law.law.logpdf(values) - np.log(law.mass()), -np.inf)
    law = law.variable if isinstance(law, OfScipyVariable) else law
    if not hasattr(law, "logpdf"):
        raise DrstratError(
            f"{what} has no density, by which runs could be weighed for it. Give its law a logpdf method."
        )
    return law.logpdf(values)
