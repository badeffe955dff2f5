"""The moment set's linear maximizer in several dimensions: a batched interior-point method."""

import numpy as np

from inner_solvers.arrays import Array, BoolArray

MOST_ITERATIONS = 40
GAP = 1e-8  # for directions that span about 1
RESIDUAL = 1e-9


class SpaceMoments:
    """Maximize c·p over p ≥ 0 whose moments u = Φp = (1, E z, E zzᵀ) satisfy X = Σ_a u_a G_a ⪰ 0.

    This is Mehrotra's predictor-corrector with the HKM direction. The constraints see p only through
    u, so a Newton system has twice as many rows as there are moments, however many points there are.
    A size that leaves no room becomes an equality, since the method needs an interior.
    """

    def __init__(self, z: Array, mean_radius: float, low: float, high: float) -> None:
        from scipy import linalg

        d = z.shape[1]
        first, second = np.triu_indices(d)
        features = np.vstack([np.ones(len(z)), z.T, (z[:, first] * z[:, second]).T])
        nominal = np.concatenate([[1.0], np.zeros(d), first == second])
        fixed = np.repeat([True, mean_radius == 0 or low == high, low == high], [1, d, len(first)])
        blocks = []
        for u in np.eye(len(features)):
            mass, m, s = u[0], u[1 : d + 1, None], np.zeros((d, d))
            s[first, second] = s[second, first] = u[d + 1 :]
            # Each block is scaled to be about I at the nominal pmf. The last keeps the matrix non-empty.
            room, parts = high - low, [np.full((1, 1), mass)]
            if not fixed[-1]:
                lower = np.block(
                    [
                        [(s - low * mass * np.eye(d)) / room, m * (2 / room) ** 0.5],
                        [m.T * (2 / room) ** 0.5, mass],
                    ]
                )
                parts = [(high * mass * np.eye(d) - s) / room, lower]
            if not fixed[1] and mean_radius < room / 2:  # otherwise the other two imply it
                parts.append(
                    np.block([[mass * np.eye(d), m / mean_radius**0.5], [m.T / mean_radius**0.5, mass]])
                )
            blocks.append(linalg.block_diag(*parts))
        self._features, self._nominal, self._fixed = features, nominal, fixed
        self._products = np.einsum("ai,bi->iab", features, features).reshape(len(z), -1)
        self._blocks = np.array(blocks)
        self._flat = self._blocks.reshape(len(blocks), -1)

    def farthest(self, directions: Array) -> tuple[Array, BoolArray]:
        """The maximizers, and whether each converged."""
        count, points = directions.shape
        size = self._blocks.shape[1]
        pmfs, solved = np.zeros_like(directions), np.zeros(count, dtype=bool)
        rows = np.arange(count)
        # Primal and dual side by side: (p, its slack), (X, Z), and the equalities' multipliers.
        vectors = np.stack([np.full((count, points), 1 / points), np.ones((count, points))])
        matrices = np.tile(np.eye(size), (2, count, 1, 1))
        matrices[1] *= 0.1
        prices = np.zeros((count, len(self._features)))
        for _ in range(MOST_ITERATIONS):
            moments = vectors[0] @ self._features.T
            cone = self._matrix(moments) - matrices[0]
            equal = (self._nominal - moments) * self._fixed
            dual = directions[rows] + vectors[1] + (self._adjoint(matrices[1]) - prices) @ self._features
            gap = _gap(vectors, matrices)
            error = np.maximum(np.abs(cone).max(axis=(1, 2)), np.abs(equal).max(axis=1))
            done = (gap < GAP) & (error < RESIDUAL) & (np.abs(dual).max(axis=1) < 10 * GAP)
            pmfs[rows[done]], solved[rows[done]] = vectors[0, done], True
            go = ~done & (gap > 1e-13) & (gap < 1e12)
            if not go.any():
                break
            rows, vectors, matrices, prices = rows[go], vectors[:, go], matrices[:, go], prices[go]
            try:
                with np.errstate(all="ignore"):  # a row that breaks down is reported as unsolved
                    self._advance(vectors, matrices, prices, cone[go], equal[go], dual[go])
            except np.linalg.LinAlgError:
                break
        pmfs[solved] /= pmfs[solved].sum(axis=1, keepdims=True)
        return pmfs, solved

    def _advance(
        self, vectors: Array, matrices: Array, prices: Array, cone: Array, equal: Array, dual: Array
    ) -> None:
        """One predictor and one corrector, in place. The last three arguments are the residuals."""
        (p, slack), z = vectors, matrices[1]
        count, q, free = len(p), len(self._features), ~self._fixed
        roots = np.linalg.inv(np.linalg.cholesky(matrices))
        inverse = roots[0].mT @ roots[0]
        ratio = p / slack
        curvature = (inverse[:, None] @ self._blocks @ z[:, None]).reshape(count, q, -1) @ self._flat.T
        # The unknowns are the moments' prices w and their change Δu.
        system = np.zeros((count, 2 * q, 2 * q))
        system[:, :q, :q] = (ratio @ self._products).reshape(count, q, q)
        system[:, :q, :q] *= 1 + 1e-15 * np.eye(q)  # the moments of few points can be dependent
        system[:, :q, q:] = np.eye(q)
        system[:, q:, :q] = np.diag(free)
        system[:, q:, q:] = np.diag(self._fixed) - curvature * free[:, None]

        def newton(vector_aim: Array, matrix_aim: Array) -> tuple[Array, Array, Array, Array]:
            push = dual + vector_aim
            pull = self._adjoint(matrix_aim - inverse @ cone @ z)
            right = np.hstack([(ratio * push) @ self._features.T, np.where(free, -pull, equal)])
            solution = np.linalg.solve(system, right[..., None])[..., 0]
            dp = ratio * (push - solution[:, :q] @ self._features)
            # Refine once: round-off in w is magnified by `ratio` at the points that keep mass.
            right[:, :q], right[:, q:] = dp @ self._features.T - solution[:, q:], 0.0
            correction = np.linalg.solve(system, right[..., None])[..., 0]
            dp -= ratio * (correction[:, :q] @ self._features)
            solution += correction
            dx = self._matrix(solution[:, q:]) + cone
            dz = matrix_aim - inverse @ dx @ z
            dv, dm = np.stack([dp, vector_aim - dp / ratio]), np.stack([dx, (dz + dz.mT) / 2])
            fall = np.maximum(-(dv / vectors).min(axis=2), -np.linalg.eigvalsh(roots @ dm @ roots.mT)[..., 0])
            return dv, dm, (solution[:, :q] + self._adjoint(dz)) * self._fixed, fall

        dv, dm, _, fall = newton(-slack, -z)
        step = 1 / np.maximum(fall, 1.0)[..., None]
        gap = _gap(vectors, matrices)
        shrink = np.clip(_gap(vectors + step * dv, matrices + step[..., None] * dm) / gap, 0.0, 1.0) ** 2
        aim = (shrink * gap / (p.shape[1] + z.shape[1]))[:, None]
        dv, dm, dy, fall = newton(
            (aim - dv[0] * dv[1]) / p - slack, aim[..., None] * inverse - z - inverse @ dm[0] @ dm[1]
        )
        # After a short predictor, stay further from the boundary.
        step = 1 / np.maximum(fall[..., None] / (0.9 + 0.09 * step.min(axis=0)), 1.0)
        vectors += step * dv
        matrices += step[..., None] * dm
        prices += step[1] * dy

    def _matrix(self, moments: Array) -> Array:
        return (moments @ self._flat).reshape(-1, *self._blocks.shape[1:])

    def _adjoint(self, matrices: Array) -> Array:
        return matrices.reshape(len(matrices), -1) @ self._flat.T


def _gap(vectors: Array, matrices: Array) -> Array:
    return np.einsum("bi,bi->b", *vectors) + np.einsum("bij,bij->b", *matrices)
