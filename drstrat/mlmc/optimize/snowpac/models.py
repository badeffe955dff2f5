"""Quadratic models of least Frobenius norm, and the geometry of their nodes. Steps are in radii."""

from dataclasses import dataclass

import numpy as np

from inner_solvers.arrays import Array

SINGULAR = 1e-15  # the pseudo-inverse drops only what is round-off
MOST_CONDITION = 1e9  # of the interpolation system, for a node to be added


@dataclass(frozen=True, eq=False)
class Quadratics:
    """Several functions m(s) = c + gᵀs + ½ sᵀHs; the first axis of each field counts them."""

    constants: Array
    gradients: Array
    hessians: Array

    def __call__(self, steps: Array) -> Array:
        """The values at one step, (functions,), or at many, (steps, functions)."""
        squares = (steps[..., :, None] * steps[..., None, :]).reshape(*steps.shape[:-1], -1)
        curved = squares @ self.hessians.reshape(len(self.hessians), -1).T
        return self.constants + steps @ self.gradients.T + curved / 2

    def slopes(self, step: Array) -> Array:
        return self.gradients + self.hessians @ step

    def over(self, scales: Array) -> "Quadratics":
        return Quadratics(
            self.constants / scales, self.gradients / scales[:, None], self.hessians / scales[:, None, None]
        )


def most_nodes(dimensions: int) -> int:
    return (dimensions + 1) * (dimensions + 2) // 2


def least_norm(nodes: Array, values: Array) -> Quadratics:
    """The quadratics through `values`, (nodes, functions), with the least ‖H‖_F.

    [[A, X], [Xᵀ, 0]] (λ, c, g) = (values, 0), with A_jk = ½ (s_jᵀs_k)², X_j = (1, s_jᵀ) and H = Σ λ_j s_j s_jᵀ.
    """
    count = len(nodes)
    extent = np.linalg.norm(nodes, axis=1).max()
    nodes = nodes / extent
    solution = np.linalg.pinv(_system(nodes), rcond=SINGULAR, hermitian=True)[:, :count] @ values
    hessians = (solution[:count].T[:, None, :] * nodes.T) @ nodes
    return Quadratics(solution[count], solution[count + 1 :].T / extent, hessians / extent**2)


def has_room(nodes: Array, step: Array) -> bool:
    """Whether `step` adds a condition that the nodes do not imply, as a fourth point on a line would not."""
    if len(nodes) == most_nodes(len(step)):
        return False
    joined = np.vstack([nodes, step])
    extent = np.linalg.norm(joined, axis=1).max()
    return bool(np.linalg.cond(_system(joined / extent)) < MOST_CONDITION)


def node_to_replace(nodes: Array, step: Array, keep: int | None) -> int:
    """The node with the largest w_j |ℓ_j(step)|, other than `keep`."""
    scores = _weights(nodes) * np.abs(_lagrange(nodes)(step))
    if keep is not None:
        scores[keep] = -1
    return int(scores.argmax())


def worst_node(nodes: Array, keep: int, lower: Array, upper: Array) -> tuple[float, int, Array]:
    """Λ = max_j w_j max_s |ℓ_j(s)| over the unit ball within the box, its node j ≠ `keep`, and its step s.

    The inner maximum is taken over the axes and each Lagrange polynomial's gradient and extreme
    eigenvectors, which is close enough to tell good geometry from bad.
    """
    lagrange = _lagrange(nodes)
    vectors = np.linalg.eigh(lagrange.hessians)[1]
    directions = np.vstack([np.eye(len(lower)), lagrange.gradients, vectors[..., 0], vectors[..., -1]])
    directions /= np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300)
    steps = np.clip(np.vstack([directions, -directions]), lower, upper)
    steps = np.vstack([steps, steps / 2])  # at a bound, the only free place may lie between two nodes
    scores = _weights(nodes) * np.abs(lagrange(steps))
    scores[:, keep] = 0
    step, node = np.unravel_index(scores.argmax(), scores.shape)
    return float(scores[step, node]), int(node), steps[step]


def _lagrange(nodes: Array) -> Quadratics:
    """ℓ_j, which is 1 at node j and 0 at the others."""
    return least_norm(nodes, np.eye(len(nodes)))


def _weights(nodes: Array) -> Array:
    """w_j = max(1, ‖s_j‖³), so that a node far outside the region is replaced first."""
    return np.maximum(1, np.linalg.norm(nodes, axis=1) ** 3)


def _system(nodes: Array) -> Array:
    linear = np.column_stack([np.ones(len(nodes)), nodes])
    quadratic = (nodes @ nodes.T) ** 2 / 2
    zeros = np.zeros((linear.shape[1], linear.shape[1]))
    return np.block([[quadratic, linear], [linear.T, zeros]])
