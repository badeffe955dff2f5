"""The moment set's linear maximizer in several dimensions: a batched interior-point method.

With Clarabel in its place, a min-max takes twice as long on a small support, and far longer on a large one.
"""

from typing import NamedTuple

import numpy as np

from inner_solvers.arrays import Array, BoolArray

MOST_ITERATIONS = 40  # a row that needs more is reported as unsolved
GAP = 1e-8  # between the primal and dual values, for directions that span about 1
PRIMAL_RESIDUAL = 1e-9  # so that the answer is a member
DUAL_RESIDUAL = 10 * GAP  # it bears only on how near the maximum the answer is
STALLED_GAP = 1e-13  # with a gap this small, the residuals will fall no further
DIVERGED_GAP = 1e12
FIRST_DUAL = 0.1  # Z starts as this multiple of I
RIDGE = 1e-15  # the moments of few points can be dependent
# A step goes this share of the way to the boundary, and up to the second more after a long predictor.
STEP_SHARE, STEP_BONUS = 0.9, 0.09


class _Step(NamedTuple):
    """A Newton direction. The first axis of `vectors`, `matrices` and `fall` is (primal, dual)."""

    vectors: Array
    matrices: Array
    prices: Array
    fall: Array  # a step of 1 / fall reaches the boundary


class SpaceMoments:
    """Maximize c·p over p ≥ 0 whose moments u = Φp = (1, E z, E zzᵀ) satisfy X = Σ_a u_a G_a ⪰ 0.

    This is Mehrotra's predictor-corrector with the HKM direction. The constraints see p only through
    u, so a Newton system has twice as many rows as there are moments, however many points there are.
    A size that leaves no room becomes an equality, since the method needs an interior.
    """

    def __init__(self, z: Array, mean_radius: float, low: float, high: float) -> None:
        d = z.shape[1]
        first, second = np.triu_indices(d)
        features = np.vstack([np.ones(len(z)), z.T, (z[:, first] * z[:, second]).T])
        nominal = np.concatenate([[1.0], np.zeros(d), first == second])
        room = high - low
        is_mean_fixed = mean_radius == 0 or room == 0
        fixed = np.repeat([True, is_mean_fixed, room == 0], [1, d, len(first)])
        blocks = [_constraint_matrix(u, d, mean_radius, low, high) for u in np.eye(len(features))]
        self._features = features
        self._nominal = nominal
        self._fixed = fixed
        self._products = np.einsum("ai,bi->iab", features, features).reshape(len(z), -1)
        self._blocks = np.array(blocks)
        self._flat = self._blocks.reshape(len(blocks), -1)

    def farthest(self, directions: Array) -> tuple[Array, BoolArray]:
        """The maximizers, and whether each converged."""
        count, points = directions.shape
        size = self._blocks.shape[1]
        pmfs = np.zeros_like(directions)
        solved = np.zeros(count, dtype=bool)
        rows = np.arange(count)
        # Primal and dual side by side: (p, its slack), (X, Z), and the equalities' multipliers.
        vectors = np.stack([np.full((count, points), 1 / points), np.ones((count, points))])
        matrices = np.tile(np.eye(size), (2, count, 1, 1))
        matrices[1] *= FIRST_DUAL
        prices = np.zeros((count, len(self._features)))
        for _ in range(MOST_ITERATIONS):
            moments = vectors[0] @ self._features.T
            cone = self._matrix(moments) - matrices[0]
            equal = (self._nominal - moments) * self._fixed
            dual = directions[rows] + vectors[1] + (self._adjoint(matrices[1]) - prices) @ self._features
            gap = _gap(vectors, matrices)
            error = np.maximum(np.abs(cone).max(axis=(1, 2)), np.abs(equal).max(axis=1))
            done = (gap < GAP) & (error < PRIMAL_RESIDUAL) & (np.abs(dual).max(axis=1) < DUAL_RESIDUAL)
            pmfs[rows[done]] = vectors[0, done]
            solved[rows[done]] = True
            going = ~done & (gap > STALLED_GAP) & (gap < DIVERGED_GAP)
            if not going.any():
                break
            rows, prices = rows[going], prices[going]
            vectors, matrices = vectors[:, going], matrices[:, going]
            try:
                with np.errstate(all="ignore"):  # a row that breaks down is reported as unsolved
                    self._advance(vectors, matrices, prices, cone[going], equal[going], dual[going])
            except np.linalg.LinAlgError:
                break
        pmfs[solved] /= pmfs[solved].sum(axis=1, keepdims=True)
        return pmfs, solved

    def _advance(
        self, vectors: Array, matrices: Array, prices: Array, cone: Array, equal: Array, dual: Array
    ) -> None:
        """One predictor and one corrector, in place. The last three arguments are the residuals."""
        p, slack = vectors
        z = matrices[1]
        count, q = len(p), len(self._features)
        free = ~self._fixed
        roots = np.linalg.inv(np.linalg.cholesky(matrices))
        inverse = roots[0].mT @ roots[0]
        ratio = p / slack
        curvature = (inverse[:, None] @ self._blocks @ z[:, None]).reshape(count, q, -1) @ self._flat.T
        # The unknowns are the moments' prices w and their change Δu.
        system = np.zeros((count, 2 * q, 2 * q))
        system[:, :q, :q] = (ratio @ self._products).reshape(count, q, q)
        system[:, :q, :q] *= 1 + RIDGE * np.eye(q)
        system[:, :q, q:] = np.eye(q)
        system[:, q:, :q] = np.diag(free)
        system[:, q:, q:] = np.diag(self._fixed) - curvature * free[:, None]

        def newton(vector_aim: Array, matrix_aim: Array) -> _Step:
            push = dual + vector_aim
            pull = self._adjoint(matrix_aim - inverse @ cone @ z)
            right = np.hstack([(ratio * push) @ self._features.T, np.where(free, -pull, equal)])
            solution = np.linalg.solve(system, right[..., None])[..., 0]
            dp = ratio * (push - solution[:, :q] @ self._features)
            # Refine once: round-off in w is magnified by `ratio` at the points that keep mass.
            right[:, :q] = dp @ self._features.T - solution[:, q:]
            right[:, q:] = 0.0
            correction = np.linalg.solve(system, right[..., None])[..., 0]
            dp -= ratio * (correction[:, :q] @ self._features)
            solution += correction
            dx = self._matrix(solution[:, q:]) + cone
            dz = matrix_aim - inverse @ dx @ z
            dv = np.stack([dp, vector_aim - dp / ratio])
            dm = np.stack([dx, (dz + dz.mT) / 2])
            vector_fall = -(dv / vectors).min(axis=2)
            matrix_fall = -np.linalg.eigvalsh(roots @ dm @ roots.mT)[..., 0]
            dy = (solution[:, :q] + self._adjoint(dz)) * self._fixed
            return _Step(dv, dm, dy, np.maximum(vector_fall, matrix_fall))

        # The predictor aims at a gap of 0. How near it gets sets the corrector's aim.
        predictor = newton(-slack, -z)
        reach = 1 / np.maximum(predictor.fall, 1.0)[..., None]
        gap = _gap(vectors, matrices)
        gap_after = _gap(
            vectors + reach * predictor.vectors, matrices + reach[..., None] * predictor.matrices
        )
        shrink = np.clip(gap_after / gap, 0.0, 1.0) ** 2
        aim = (shrink * gap / (p.shape[1] + z.shape[1]))[:, None]
        corrector = newton(
            (aim - predictor.vectors[0] * predictor.vectors[1]) / p - slack,
            aim[..., None] * inverse - z - inverse @ predictor.matrices[0] @ predictor.matrices[1],
        )
        share = STEP_SHARE + STEP_BONUS * reach.min(axis=0)
        length = 1 / np.maximum(corrector.fall[..., None] / share, 1.0)
        vectors += length * corrector.vectors
        matrices += length[..., None] * corrector.matrices
        prices += length[1] * corrector.prices

    def _matrix(self, moments: Array) -> Array:
        return (moments @ self._flat).reshape(-1, *self._blocks.shape[1:])

    def _adjoint(self, matrices: Array) -> Array:
        return matrices.reshape(len(matrices), -1) @ self._flat.T


def _constraint_matrix(moments: Array, d: int, mean_radius: float, low: float, high: float) -> Array:
    """X at these moments of d inputs. Each block is scaled to be about I at the nominal pmf."""
    from scipy import linalg

    mass = moments[0]
    room = high - low
    if room == 0:  # every moment is fixed, and this keeps the matrix non-empty
        return np.full((1, 1), mass)
    m = moments[1 : d + 1, None]
    s = np.zeros((d, d))
    first, second = np.triu_indices(d)
    s[first, second] = s[second, first] = moments[d + 1 :]
    identity = np.eye(d)
    upper = (high * mass * identity - s) / room
    border = m * (2 / room) ** 0.5
    lower = np.block([[(s - low * mass * identity) / room, border], [border.T, mass]])
    if not 0 < mean_radius < room / 2:  # the mean is fixed, or the other two blocks bound it
        return linalg.block_diag(upper, lower)
    shift = m / mean_radius**0.5
    return linalg.block_diag(upper, lower, np.block([[mass * identity, shift], [shift.T, mass]]))


def _gap(vectors: Array, matrices: Array) -> Array:
    return np.einsum("bi,bi->b", *vectors) + np.einsum("bij,bij->b", *matrices)
