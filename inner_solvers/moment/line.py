"""The moment set's linear maximizer in one dimension: a linear program, which HiGHS solves from warm starts."""

from typing import Any

import numpy as np

from inner_solvers.arrays import Array, BoolArray
from inner_solvers.moment.region import Region

FEASIBILITY = 1e-9  # a worst case must be a member to about this, or its cut would be false
FIRST_TANGENTS = 9
MOST_TANGENT_ROUNDS = 50  # a row that needs more is reported as unsolved
MOST_ROWS = 40  # beyond these, the added tangents are dropped: nearly parallel ones are slow and unstable


class LineProgram:
    """Maximize c·p over the pmfs whose (m, s) = (E z, E z²) lies in the region.

    Its curved side, low + 2m² ≤ s, is held by tangents that are added as needed.
    """

    def __init__(self, z: Array, region: Region) -> None:
        import highspy

        self._low = region.low
        self._masses = np.arange(len(z), dtype=np.int32)
        self._moments = np.array([len(z), len(z) + 1], dtype=np.int32)
        self._program: Any = highspy.Highs()
        program = self._program
        program.setOptionValue("output_flag", False)
        program.setOptionValue("presolve", "off")
        program.setOptionValue("primal_feasibility_tolerance", FEASIBILITY)
        program.setOptionValue("dual_feasibility_tolerance", FEASIBILITY)
        program.addVars(len(z), np.zeros(len(z)), np.full(len(z), np.inf))
        program.addVars(2, np.array([-region.widest, region.low]), np.array([region.widest, region.high]))
        program.addRow(1.0, 1.0, len(z), self._masses, np.ones(len(z)))
        for power, column in enumerate(self._moments, 1):
            program.addRow(0.0, 0.0, len(z) + 1, np.append(self._masses, column), np.append(z**power, -1.0))
        for mean in np.linspace(-region.widest, region.widest, FIRST_TANGENTS):
            self._add_tangent(mean)
        self._first_rows = program.getNumRow()

    def farthest(self, directions: Array) -> tuple[Array, BoolArray]:
        """The maximizers, and whether each converged."""
        pmfs = np.array([self._solve(direction) for direction in directions]).reshape(directions.shape)
        return pmfs, ~np.isnan(pmfs[:, 0])

    def _solve(self, direction: Array) -> Array:
        """NaN if HiGHS stalls."""
        import highspy

        program = self._program
        if (rows := program.getNumRow()) > MOST_ROWS:
            program.deleteRows(rows - self._first_rows, np.arange(self._first_rows, rows))
        program.changeColsCost(len(direction), self._masses, -direction)
        for _ in range(MOST_TANGENT_ROUNDS):
            program.run()
            if program.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                program.clearSolver()
                break
            *masses, mean, second = program.getSolution().col_value
            if self._low + 2 * mean**2 - second <= FEASIBILITY:
                pmf = np.maximum(masses, 0.0)
                return pmf / pmf.sum()
            self._add_tangent(mean)
        return np.full(len(direction), np.nan)

    def _add_tangent(self, mean: float) -> None:
        self._program.addRow(self._low - 2 * mean**2, np.inf, 2, self._moments, np.array([-4 * mean, 1.0]))
