"""Inputs that are given as one joint distribution, of OpenTURNS or of scipy."""

from typing import Any

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers.input_types import InputTypes
from drstrat.problems.laws.base import InputLaw
from drstrat.problems.laws.cells import EDGE
from drstrat.problems.laws.dependence import Dependent
from drstrat.problems.laws.kinds import Independent
from drstrat.problems.laws.marginals import is_openturns
from drstrat.problems.laws.rosenblatt import check_draws, implementation, table_of, transform
from inner_solvers.arrays import Array


def joint_law(law: Any) -> InputLaw | None:
    """From an OpenTURNS distribution, or scipy's frozen multivariate normal. None for anything else."""
    if type(law).__name__ == "multivariate_normal_frozen":
        return _of_a_normal(law)
    if not is_openturns(law):
        return None
    marginals = {name: law.getMarginal(j) for j, name in enumerate(law.getDescription())}
    if len(marginals) < law.getDimension():
        raise DrstratError("The distribution's inputs share a name. Give each its own with setDescription.")
    if len(marginals) == 1:
        return Independent(marginals)
    found: InputLaw
    if law.hasIndependentCopula():
        found = Independent(marginals)
    elif law.isContinuous() or _is_built_on_a_copula(implementation(law)):
        found = Dependent(marginals, copula=law.getCopula())
    else:
        found = WithAtoms(law, Independent(marginals))
    check_draws("problem.inputs", law, found.from_unit)
    return found


def _is_built_on_a_copula(law: Any) -> bool:
    return bool(law.isCopula() or (law.getClassName() == "JointDistribution" and law.getCore().isCopula()))


def _of_a_normal(law: Any) -> InputLaw:
    from scipy import stats

    spreads = np.sqrt(law.cov.diagonal())
    normals = {f"x{j}": stats.norm(*pair) for j, pair in enumerate(zip(law.mean, spreads, strict=True), 1)}
    return Dependent(
        normals, copula={"family": "gaussian", "correlation": law.cov / np.outer(spreads, spreads)}
    )


class WithAtoms(InputLaw):
    """A joint law of OpenTURNS in which single values have a probability, so that no one copula describes it."""

    def __init__(self, law: Any, apart: Independent) -> None:
        super().__init__(apart.names)
        self.law, self.apart = law, apart
        self.description = repr(law)  # by which a ledger knows it

    @property
    def types(self) -> InputTypes:
        return self.apart.types

    def from_unit(self, unit: Array) -> Array:
        return transform(self.law, np.clip(unit, EDGE, 1 - EDGE))

    def evenly(self, unit: Array) -> Array:
        """Only combinations that can occur: a table's rows alike, and otherwise the law itself."""
        if (table := table_of(self.law)) is None:
            return self.from_unit(unit)
        rows = table[0]
        return rows[np.minimum(unit[:, 0] * len(rows), len(rows) - 1).astype(np.int64)]

    def atoms(self, most: int) -> tuple[Array, Array] | None:
        """The rows and their probabilities, if the law is a table of no more than `most`."""
        table = table_of(self.law)
        return table if table and len(table[0]) <= most else None
