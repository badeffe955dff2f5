"""Penalized B-splines (Eilers and Marx, 1996): a curve for each input, and surfaces for the strongest pairs."""

from dataclasses import dataclass
from functools import cache, partial
from itertools import combinations

import numpy as np

from drstrat.helpers import checks
from drstrat.problems.laws.base import WIDEST_SCORE
from drstrat.regression.metamodels.base import Fit, Metamodel
from inner_solvers.arrays import Array, IntArray

DEGREE = 2
PENALTIES = (0.03, 0.3, 3.0)  # leave-one-out error chooses among these
RIDGE = 0.01  # beside the second differences, so that a weak term can shrink to nothing
STRONG_EFFECT = (
    3  # an input within this factor of the strongest is not shrunk; a weaker one is, in proportion,
)
MOST_SHRINKAGE = 300.0  # up to this many times the penalty
DETAILED_INPUTS = 10  # weaker inputs get COARSE functions each, which keeps many inputs cheap
COARSE = 4
SURFACE = 8  # functions along each side of a surface
# Terms are tabulated, since whole pools of inputs get scored.
CURVE_STEPS = 4096
SURFACE_STEPS = 256


class Splines(Metamodel):
    """Penalized B-splines: a curve for each input, and surfaces for the strongest pairs.

    This is the default metamodel. Leave-one-out error chooses its smoothness.

    Args:
        functions: the B-splines in each input's curve.
        interacting: every pair among this many of the strongest inputs gets a surface.

    Examples:
        >>> import numpy as np
        >>> rng = np.random.default_rng(0)
        >>> scores = rng.normal(size=(200, 2))
        >>> fit = Splines().fit(scores, scores[:, 0] ** 2, rng)
        >>> fit.predict(np.array([[1.0, 0.0]])).round(1).tolist()
        [1.0]
    """

    def __init__(self, *, functions: int = 16, interacting: int = 3) -> None:
        self.functions = checks.whole("metamodel.functions", functions, least=COARSE, most=64)
        self.interacting = checks.whole("metamodel.interacting", interacting, most=6)

    def fit(self, scores: Array, outputs: Array, rng: np.random.Generator) -> Fit:
        effects = self._screen(scores, outputs)
        shrinkage = np.clip(effects.max() / (STRONG_EFFECT * effects + 1e-300), 1, MOST_SHRINKAGE)
        ranked = np.argsort(-effects, kind="stable").tolist()
        terms = [
            _Term((j,), self.functions if rank < DETAILED_INPUTS else COARSE, shrinkage[j])
            for rank, j in enumerate(ranked)
        ]
        terms += [
            _Term((i, j), SURFACE, shrinkage[j]) for i, j in combinations(ranked[: self.interacting], 2)
        ]
        (level, *coefficients), residuals = _regress(terms, scores, outputs, PENALTIES)
        tables = [(term, term.table(c)) for term, c in zip(terms, coefficients, strict=True)]
        return Fit(partial(_look_up, float(level[0]), tables), residuals)

    def _screen(self, scores: Array, outputs: Array) -> Array:
        """The variance of each input's curve, in a first fit with no surfaces."""
        inputs = scores.shape[1]
        size = self.functions if inputs <= DETAILED_INPUTS else COARSE
        curves = [_Term((j,), size) for j in range(inputs)]
        (_, *coefficients), _ = _regress(curves, scores, outputs, (1.0,))
        return np.array(
            [(curve.basis_at(scores) @ c).var() for curve, c in zip(curves, coefficients, strict=True)]
        )


@dataclass(frozen=True)
class _Term:
    """A curve in one input, or a tensor-product surface in two."""

    columns: tuple[int, ...]
    size: int
    shrinkage: float = 1.0

    @property
    def steps(self) -> int:
        return CURVE_STEPS if len(self.columns) == 1 else SURFACE_STEPS

    def places(self, scores: Array) -> list[IntArray]:
        """For each of its inputs, the step of the table that is nearest to each point."""
        per_unit = (self.steps - 1) / (2 * WIDEST_SCORE)
        return [(scores[:, j] * per_unit + self.steps / 2).astype(np.int64) for j in self.columns]

    def basis_at(self, scores: Array) -> Array:
        """The term's basis functions at each point: (points, functions)."""
        bases = [_basis(self.size, self.steps)[place] for place in self.places(scores)]
        if len(bases) == 1:
            return bases[0]
        first, second = bases
        return (first[:, :, None] * second[:, None, :]).reshape(len(scores), -1)

    def penalty(self) -> Array:
        same = np.eye(self.size)
        bends = np.diff(same, 2, axis=0)
        rough = bends.T @ bends + RIDGE * same
        if len(self.columns) == 2:
            rough = np.kron(rough, same) + np.kron(same, rough)
        return self.shrinkage * rough

    def table(self, coefficients: Array) -> Array:
        basis = _basis(self.size, self.steps)
        if len(self.columns) == 1:
            return basis @ coefficients
        return basis @ coefficients.reshape(self.size, self.size) @ basis.T


@cache
def _basis(size: int, steps: int) -> Array:
    """`size` B-splines on even knots, at `steps` even places across the scores."""
    from scipy.interpolate import BSpline

    knots = np.arange(-DEGREE, size + 1) / (size - DEGREE)
    return BSpline.design_matrix(np.linspace(0, 1, steps), knots, DEGREE).toarray()


def _regress(
    terms: list[_Term], scores: Array, outputs: Array, penalties: tuple[float, ...]
) -> tuple[list[Array], Array]:
    """The coefficients of the constant and of each term, and the leave-one-out residuals."""
    from scipy import linalg

    blocks = [np.ones((len(scores), 1)), *(term.basis_at(scores) for term in terms)]
    matrix = np.hstack(blocks)
    roughness = linalg.block_diag(0.0, *(term.penalty() for term in terms))
    gram = matrix.T @ matrix
    fits = []
    for penalty in penalties:
        # With L Lᵀ = BᵀB + λP and W = L⁻¹Bᵀ, the hat matrix is WᵀW.
        lower = linalg.cholesky(gram + penalty * roughness, lower=True, check_finite=False)
        whitened = linalg.solve_triangular(lower, matrix.T, lower=True, check_finite=False)
        coefficients = linalg.solve_triangular(lower, whitened @ outputs, lower=True, trans="T")
        leverage = np.einsum("ij,ij->j", whitened, whitened)
        fits.append((coefficients, (outputs - matrix @ coefficients) / (1 - leverage)))
    coefficients, residuals = min(fits, key=lambda fit: np.abs(fit[1]).sum())
    ends = np.cumsum([block.shape[1] for block in blocks])
    return np.split(coefficients, ends[:-1]), residuals


def _look_up(level: float, tables: list[tuple[_Term, Array]], scores: Array) -> Array:
    total = np.full(len(scores), level)
    for term, table in tables:
        first, *second = term.places(scores)
        total += table.take(first * term.steps + second[0] if second else first)
    return total
