"""Inputs with given marginals, joined by a correlation matrix or a copula."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.helpers.extras import import_extra
from drstrat.helpers.input_types import InputTypes
from drstrat.problems.laws.base import InputLaw
from drstrat.problems.laws.cells import EDGE
from drstrat.problems.laws.kinds import Independent
from drstrat.problems.laws.marginals import is_openturns
from inner_solvers.arrays import Array

HERMITE_TERMS = 40
SCORES = np.linspace(-8, 8, 16_001)  # so many that the steps of an integer input come out right too
NEARLY_ONE = 1 - 1e-9
ARCHIMEDEAN = ("clayton", "frank", "gumbel")
COPULAS = "{family: gaussian, correlation: ...}, {family: student, correlation: ..., df: 4}"


class Dependent(InputLaw):
    """Inputs that keep their own laws, and move together.

    Args:
        marginals: for each input's name, its own law, as `Independent` takes them.
        correlation: Pearson's, of the inputs themselves: a matrix in their order, `{a: {b: 0.5}}` for some pairs, or
            one number for two inputs. They are joined by the Gaussian copula that gives it (Nataf's model).
        copula: or else an OpenTURNS copula, or a mapping with its `family`: gaussian or student with the copula's own
            `correlation`, and for student `df`; or for two inputs clayton, frank or gumbel with `theta`.

    Examples:
        >>> import numpy as np
        >>> import drstrat
        >>> skewed = {"family": "lognormal", "mean": 10, "cov": 0.5}
        >>> law = drstrat.Dependent({"a": skewed, "b": skewed}, correlation=-0.6)
        >>> round(float(np.corrcoef(law.pool(np.random.default_rng(0), 2**16).T)[0, 1]), 2)
        -0.6
    """

    def __init__(self, marginals: Mapping[str, Any], *, correlation: Any = None, copula: Any = None) -> None:
        self.apart = Independent(marginals)
        super().__init__(self.apart.names)
        if (correlation is None) == (copula is None):
            raise DrstratError("Dependent inputs take a correlation or a copula. Give one of the two.")
        self.copula: _Gaussian | _OfOpenTURNS
        if copula is None:
            self.copula = _Gaussian(self._of_scores(_matrix("problem.correlation", correlation, self.names)))
        else:
            self.copula = _copula(copula, self.names)

    @property
    def types(self) -> InputTypes:
        """Those of the inputs, if any is an integer or a category."""
        return self.apart.types

    def from_unit(self, unit: Array) -> Array:
        """Map the unit cube onto the law.

        Args:
            unit: points of the unit cube, (runs, inputs).

        Returns:
            Inputs that follow the law if each row of `unit` is uniform on the cube.
        """
        return self.apart.from_unit(self.copula(np.clip(unit, EDGE, 1 - EDGE)))

    def evenly(self, unit: Array) -> Array:
        """Spread inputs over their ranges, whatever their probability. For pilots only.

        Args:
            unit: points of the unit cube, (runs, inputs).

        Returns:
            Inputs that are each even between their normal scores ±5 if `unit` is even.
        """
        return self.apart.evenly(unit)

    def _marginal_quantiles(self, chances: Array) -> Array:
        return self.apart._marginal_quantiles(chances)

    def _of_scores(self, wanted: Array) -> Array:
        """The normal scores' correlations r. By Mehler's formula, the inputs' is Σ aₖ bₖ rᵏ."""
        from scipy.optimize import brentq

        terms = self._hermite_coefficients()
        found = np.eye(self.dimensions)
        for a, b in combinations(range(self.dimensions), 2):
            if not wanted[a, b]:
                continue
            pair = f"{self.names[a]} and {self.names[b]}"
            if self.types and (self.types[a].labels or self.types[b].labels):
                raise DrstratError(
                    f"Of {pair}, one is a category, which has no correlation. Give a copula instead."
                )
            reached = np.polynomial.Polynomial(np.r_[0, terms[a] * terms[b]])
            least, most = reached(-NEARLY_ONE), reached(NEARLY_ONE)
            if not least < wanted[a, b] < most:
                raise DrstratError(
                    f"With their laws, the correlation of {pair} must lie between {least:.3g} and {most:.3g}, "
                    f"and it is {wanted[a, b]:g}. Correct it, or give a copula instead."
                )
            found[a, b] = found[b, a] = brentq(reached - wanted[a, b], -NEARLY_ONE, NEARLY_ONE)
        return found

    def _hermite_coefficients(self) -> Array:
        """Of each standardized input as a function of its normal score: (inputs, terms), from the first power."""
        from scipy.special import eval_hermitenorm, factorial, ndtr

        weights = np.exp(-(SCORES**2) / 2)
        weights /= weights.sum()
        values = self._marginal_quantiles(ndtr(SCORES)).T
        values = values - (values @ weights)[:, None]
        spreads = np.sqrt(values**2 @ weights)
        powers = np.arange(1, HERMITE_TERMS + 1)[:, None]
        basis = eval_hermitenorm(powers, SCORES) / np.sqrt(factorial(powers))
        is_constant = np.ptp(values, axis=1) == 0
        return (values * weights) @ basis.T / np.where(is_constant, np.inf, spreads)[:, None]


class _Gaussian:
    def __init__(self, correlation: Array) -> None:
        try:
            self.factor = np.linalg.cholesky(correlation)
        except np.linalg.LinAlgError:
            raise DrstratError(
                "No inputs can have all these correlations at once: their matrix is not positive definite. Weaken "
                "them. An input that another fixes wholly belongs in the simulator."
            ) from None

    def __call__(self, unit: Array) -> Array:
        from scipy.special import ndtr, ndtri

        return ndtr(ndtri(unit) @ self.factor.T)


class _OfOpenTURNS:
    """Each coordinate in turn, given those before it."""

    def __init__(self, copula: Any) -> None:
        self.copula = copula
        self.description = repr(copula)  # by which a ledger knows it

    def __call__(self, unit: Array) -> Array:
        joined = unit.copy()
        for j in range(1, unit.shape[1]):
            given = np.ascontiguousarray(joined[:, :j])
            joined[:, j] = np.ravel(self.copula.computeConditionalQuantile(unit[:, j].tolist(), given))
        return joined


def _matrix(what: str, given: Any, names: Sequence[str]) -> Array:
    count = len(names)
    if isinstance(given, int | float) and count == 2:
        given = {names[0]: {names[1]: given}}
    try:
        matrix = (
            _of_pairs(what, given, names) if isinstance(given, Mapping) else np.array(given, dtype=np.float64)
        )
    except DrstratError:
        raise
    except (TypeError, ValueError, AttributeError):
        matrix = np.empty(0)
    if list(getattr(given, "columns", names)) != list(names):
        raise DrstratError(f"{what} has the columns {list(given.columns)}. Put them in the inputs' order.")
    is_square = matrix.shape == (count, count)
    if not (
        is_square
        and np.allclose(matrix, matrix.T)
        and np.allclose(matrix.diagonal(), 1)
        and (abs(matrix) <= 1 + 1e-12).all()
    ):
        raise DrstratError(
            f"{what} must be a symmetric {count} × {count} matrix of numbers from −1 to 1, with 1 on its diagonal. "
            f"Or give some pairs, as in {{{names[0]}: {{{names[-1]}: 0.5}}}}."
        )
    return matrix


def _of_pairs(what: str, given: Mapping[str, Any], names: Sequence[str]) -> Array:
    matrix = np.eye(len(names))
    for first, others in given.items():
        for second, value in others.items():
            a, b = (
                names.index(checks.choice(f"Each input of {what}", name, names)) for name in (first, second)
            )
            number = checks.number(f"{what}.{first}.{second}", value, least=-1, most=1)
            if matrix[a, b] not in (0, number):
                raise DrstratError(f"{what} gives {first} and {second} two correlations. Keep one.")
            matrix[a, b] = matrix[b, a] = number
    return matrix


def _copula(given: Any, names: Sequence[str]) -> _Gaussian | _OfOpenTURNS:
    if is_openturns(given):
        if not given.isCopula() or given.getDimension() != len(names):
            raise DrstratError(f"problem.copula must be a copula of {len(names)} inputs, and it is {given}.")
        return _OfOpenTURNS(given)
    settings = dict(given) if isinstance(given, Mapping) else {}
    family = settings.pop("family", None)
    if family in ("gaussian", "normal") and settings.keys() == {"correlation"}:
        return _Gaussian(_matrix("problem.copula.correlation", settings["correlation"], names))
    is_student = family == "student" and settings.keys() == {"correlation", "df"}
    if not is_student and not (family in ARCHIMEDEAN and settings.keys() == {"theta"} and len(names) == 2):
        raise DrstratError(
            f"problem.copula is {given!r}. Write it as {COPULAS}, or for two inputs {{family: clayton, theta: 2}}."
        )
    ot = import_extra("openturns", "openturns", f"The {family} copula")
    try:
        if is_student:
            matrix = ot.CorrelationMatrix(
                _matrix("problem.copula.correlation", settings["correlation"], names).tolist()
            )
            return _OfOpenTURNS(
                ot.StudentCopula(checks.positive("problem.copula.df", settings["df"]), matrix)
            )
        kind = getattr(ot, f"{str(family).title()}Copula")
        return _OfOpenTURNS(kind(checks.number("problem.copula.theta", settings["theta"])))
    except TypeError as error:  # its word for a bad argument
        raise DrstratError(
            f"problem.copula has a parameter that {family} does not allow ({error})."
        ) from None


def joint_law(law: Any) -> InputLaw | None:
    """From an OpenTURNS distribution, or scipy's frozen multivariate normal. None for anything else."""
    if type(law).__name__ == "multivariate_normal_frozen":
        from scipy import stats

        spreads = np.sqrt(law.cov.diagonal())
        normals = {
            f"x{j}": stats.norm(*pair) for j, pair in enumerate(zip(law.mean, spreads, strict=True), 1)
        }
        return Dependent(
            normals, copula={"family": "gaussian", "correlation": law.cov / np.outer(spreads, spreads)}
        )
    if not is_openturns(law):
        return None
    marginals = {name: law.getMarginal(j) for j, name in enumerate(law.getDescription())}
    if len(marginals) < law.getDimension():
        raise DrstratError("The distribution's inputs share a name. Give each its own with setDescription.")
    if len(marginals) == 1 or law.hasIndependentCopula():
        return Independent(marginals)
    return Dependent(marginals, copula=law.getCopula())
