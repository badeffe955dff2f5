"""Inputs with given marginals, joined by a correlation matrix or a copula."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.helpers.extras import import_extra
from drstrat.helpers.input_types import InputTypes
from drstrat.problems.laws.base import InputLaw
from drstrat.problems.laws.cells import EDGE
from drstrat.problems.laws.densities import is_continuous
from drstrat.problems.laws.families import is_derived
from drstrat.problems.laws.kinds import Chain, Independent
from drstrat.problems.laws.marginals import is_openturns
from drstrat.problems.laws.nataf import score_correlations
from drstrat.problems.laws.rosenblatt import check_draws, transform
from inner_solvers.arrays import Array

ARCHIMEDEAN = ("clayton", "frank", "gumbel")
COPULAS = "{family: gaussian, correlation: ...}, {family: student, correlation: ..., df: 4}"


class Dependent(InputLaw):
    """Inputs that keep their own laws, and move together.

    Args:
        marginals: for each input's name, its own law, as `Independent` takes them. An input may also be
            derived, as `{formula: a - b}`. It then has no place in the correlation or the copula.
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
        derived = (
            [name for name, law in marginals.items() if is_derived(law)]
            if isinstance(marginals, Mapping)
            else []
        )
        random = Independent(
            {name: law for name, law in marginals.items() if name not in derived} if derived else marginals
        )
        self.apart = Chain(marginals) if derived else random
        super().__init__(self.apart.names)
        self.derived, self.notes = self.apart.derived, self.apart.notes
        if (correlation is None) == (copula is None):
            raise DrstratError("Dependent inputs take a correlation or a copula. Give one of the two.")
        self.copula: _Gaussian | _OfOpenTURNS
        if copula is None:
            wanted = _matrix("problem.correlation", correlation, random.names)
            of_scores, notes = score_correlations(wanted, random.names, random.marginals)
            self.copula, self.notes = _Gaussian(of_scores), [*self.notes, *notes]
        else:
            self.copula = _copula(copula, random.names)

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
        chances = np.clip(unit[:, : self.random_dimensions], EDGE, 1 - EDGE)
        return self.apart.from_unit(self.copula(chances))

    def log_density(self, inputs: Array) -> Array:
        """Work out the density: that of the marginals, times the copula's.

        Args:
            inputs: (runs, inputs).

        Returns:
            Its logarithm at each, and −inf where the law cannot give it.
        """
        random = [j for j in range(self.dimensions) if j not in self.derived]
        laws = [self.apart._law(j, []) for j in random]
        if stepped := [self.names[j] for j, law in zip(random, laws, strict=True) if not is_continuous(law)]:
            joined = {self.names[random[place]] for place in self.copula.joined()}
            if joined := joined & set(stepped):
                raise DrstratError(
                    f"{min(joined)} is discrete and joined to other inputs by a copula, which leaves the law with no "
                    "density to weigh runs by. Write their dependence as a conditional law."
                )
        chances = np.column_stack([law.cdf(inputs[:, j]) for j, law in zip(random, laws, strict=True)])
        return self.apart.log_density(inputs) + self.copula.log_density(np.clip(chances, EDGE, 1 - EDGE))

    def evenly(self, unit: Array) -> Array:
        """Spread inputs over their ranges, whatever their probability. For pilots only.

        Args:
            unit: points of the unit cube, (runs, inputs).

        Returns:
            Inputs that are each even between their normal scores ±5 if `unit` is even.
        """
        return self.apart.evenly(unit)

    def rederived(self, inputs: Array) -> Array:
        """Work out the derived inputs anew.

        Args:
            inputs: (runs, inputs), whose other columns may have been put together in any way.

        Returns:
            The same rows, with each derived input at the value of its formula.
        """
        return self.apart.rederived(inputs)

    def _marginal_quantiles(self, chances: Array) -> Array:
        return self.apart._marginal_quantiles(chances)


class _Gaussian:
    def __init__(self, correlation: Array) -> None:
        try:
            self.factor = np.linalg.cholesky(correlation)
        except np.linalg.LinAlgError:
            raise DrstratError(
                "No inputs can have all these correlations at once: their matrix is not positive definite. Weaken "
                "them. An input that another fixes wholly is written as {formula: ...}."
            ) from None

    def __call__(self, unit: Array) -> Array:
        from scipy.special import ndtr, ndtri

        return ndtr(ndtri(unit) @ self.factor.T)

    def joined(self) -> Sequence[int]:
        """The places of the inputs that depend on another."""
        return np.flatnonzero(np.count_nonzero(self.factor @ self.factor.T, axis=0) > 1).tolist()

    def log_density(self, chances: Array) -> Array:
        """(‖z‖² − ‖L⁻¹ z‖²) / 2 − log det L, for the normal scores z."""
        from scipy.linalg import solve_triangular
        from scipy.special import ndtri

        scores = ndtri(chances).T
        apart = solve_triangular(self.factor, scores, lower=True)
        return (np.square(scores) - np.square(apart)).sum(axis=0) / 2 - np.log(self.factor.diagonal()).sum()


class _OfOpenTURNS:
    def __init__(self, copula: Any) -> None:
        self.copula = copula
        self.description = repr(copula)  # by which a ledger knows it
        check_draws("The inputs' copula", copula, self)

    def __call__(self, unit: Array) -> Array:
        return transform(self.copula, unit)

    def joined(self) -> Sequence[int]:
        return range(self.copula.getDimension())

    def log_density(self, chances: Array) -> Array:
        if not self.copula.isContinuous():
            raise DrstratError(
                f"The copula {self.copula} has no density, by which runs could be weighed for it."
            )
        return np.ravel(self.copula.computeLogPDF(chances))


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
    is_stated = matrix == 1
    for first, others in given.items():
        for second, value in others.items():
            a, b = (
                names.index(checks.choice(f"Each input of {what}", name, names)) for name in (first, second)
            )
            number = checks.number(f"{what}.{first}.{second}", value, least=-1, most=1)
            if is_stated[a, b] and matrix[a, b] != number:
                raise DrstratError(f"{what} gives {first} and {second} two correlations. Keep one.")
            matrix[a, b] = matrix[b, a] = number
            is_stated[a, b] = is_stated[b, a] = True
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
            df = checks.positive("problem.copula.df", settings["df"])
            if df > 2:
                return _OfOpenTURNS(ot.StudentCopula(df, matrix))
            # StudentCopula asks for the covariance of Student's law, which then has none.
            return _OfOpenTURNS(
                ot.SklarCopula(ot.Student(df, [0.0] * len(names), [1.0] * len(names), matrix))
            )
        kind = getattr(ot, f"{str(family).title()}Copula")
        return _OfOpenTURNS(kind(checks.number("problem.copula.theta", settings["theta"])))
    except (TypeError, RuntimeError) as error:  # its words for a bad argument
        raise DrstratError(
            f"problem.copula has a parameter that {family} does not allow ({error})."
        ) from None
