"""Inputs that each follow a law, alone or given those before."""

import inspect
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property, partial, reduce
from itertools import product
from typing import Any

import numpy as np

from drstrat.errors import DrstratError, PluginError
from drstrat.helpers.input_types import REAL, InputType, InputTypes, unless_all_real
from drstrat.problems.laws.base import WIDEST_SCORE, InputLaw
from drstrat.problems.laws.cells import EDGE, BoxCells, Cells
from drstrat.problems.laws.densities import log_marginal
from drstrat.problems.laws.families import distribution, is_derived
from drstrat.problems.laws.marginals import atoms_of, check_whole, is_a_law, trial_chances, type_of
from drstrat.problems.laws.observed import Observed as Observed  # an old import path leads here
from drstrat.problems.laws.remarks import remarks_on
from inner_solvers.arrays import Array

BELOW_A_JUMP = 1e-12  # keeps round-off in a discrete cdf from tipping a quantile to the next value


class Chain(InputLaw):
    """Each input follows a law that may depend on the inputs before it.

    Args:
        links: for each input's name, a frozen scipy.stats distribution, a mapping such as
            `{family: norm, scale: 2}`, or a function that names earlier inputs as its arguments (each an
            array) and returns a frozen distribution. A mapping's parameters may be formulas of earlier inputs.
            `{formula: 2 * speed}` is a derived input, which earlier ones fix.

    Examples:
        >>> import numpy as np
        >>> from scipy import stats
        >>> import drstrat
        >>> law = drstrat.Chain({"speed": stats.uniform(4, 20), "gust": lambda speed: stats.norm(1.5 * speed)})
        >>> law.from_unit(np.array([[0.5, 0.5]])).tolist()  # the medians
        [[14.0, 21.0]]
    """

    def __init__(self, links: Mapping[str, Any]) -> None:
        if not isinstance(links, Mapping):
            raise DrstratError(
                f"The inputs are {links!r}. Give each a name and a law: {{x: {{family: norm}}}}."
            )
        super().__init__(list(links))
        self._links = [self._link(j, link) for j, link in enumerate(links.values())]
        if derived := tuple(j for j, link in enumerate(links.values()) if is_derived(link)):
            self.derived = derived
        if self.random_dimensions == 0:
            raise DrstratError("Every input is a formula. Give at least one of them a law.")
        if notes := [note for name, link in links.items() for note in remarks_on(name, link, self.names)]:
            self.notes = notes

    @cached_property
    def types(self) -> InputTypes:
        """Those of the inputs, if any is an integer or a category."""
        found: list[InputType] = []
        tried: list[np.ndarray] = []
        chances = trial_chances(self.dimensions)
        if not any(parents for _, parents in self._links):
            chances = chances[:, :1]
        for j, (_, parents) in enumerate(self._links):
            with self._blamed(j):
                law = self._law(j, [tried[parent] for parent in parents])
                found.append(type_of(law))
                values = np.ma.filled(law.ppf(chances[j]), np.nan)
                tried.append(found[-1].values(np.nan_to_num(values, nan=np.nan_to_num(values[0]))))
        return unless_all_real(found)

    def _law(self, j: int, parents: Sequence[np.ndarray]) -> Any:
        link = self._links[j][0]
        law = link(*parents) if parents else link
        if not is_a_law(law):
            raise DrstratError(f"The law of {self.names[j]} is {law!r}. Return a scipy.stats distribution.")
        return distribution(f"The input {self.names[j]}", law)

    @contextmanager
    def _blamed(self, j: int) -> Iterator[None]:
        try:
            yield
        except DrstratError:
            raise
        except Exception as error:
            raise PluginError(
                f"The law of {self.names[j]} failed ({type(error).__name__}: {error}). It must take "
                "arrays, and give one value for each of their entries."
            ) from error

    def from_unit(self, unit: Array) -> Array:
        """Map the unit cube onto the law.

        Args:
            unit: points of the unit cube, (runs, inputs).

        Returns:
            Inputs that follow the law if each row of `unit` is uniform on the cube.
        """
        unit = self._for_each_input(np.clip(unit, EDGE, 1 - EDGE))
        return self._along(lambda j, law: law.ppf(unit[:, j]), len(unit))

    def from_unit_given(self, first: Array, unit: Array) -> Array:
        """Map the unit cube onto the law of the later inputs, given the first ones.

        Args:
            first: the values of the first inputs, (runs, some inputs).
            unit: points of the unit cube, (runs, the other inputs).

        Returns:
            The other inputs.
        """
        count = first.shape[1]
        unit = self._for_each_input(np.clip(np.hstack([np.zeros(first.shape), unit]), EDGE, 1 - EDGE))
        return self._along(lambda j, law: first[:, j] if j < count else law.ppf(unit[:, j]), len(unit))[
            :, count:
        ]

    def log_density(self, inputs: Array) -> Array:
        """Work out the density.

        Args:
            inputs: (runs, inputs).

        Returns:
            Its logarithm at each, and −inf where the law cannot give it.
        """
        total = np.zeros(len(inputs))
        for j in range(self.dimensions):
            if (
                is_possible := np.isfinite(total)
            ).any():  # elsewhere, this input's law may not even be defined
                total[is_possible] += self.log_factor(list(inputs[is_possible, : j + 1].T))
        return total

    def log_factor(self, columns: Sequence[Any]) -> Array:
        """Work out the density of one input, given those before it.

        Args:
            columns: the values of the first inputs, up to that one. One that is the same for all runs may be a number.

        Returns:
            Its logarithm for each run.
        """
        j, types = len(columns) - 1, self.types or [REAL] * self.dimensions
        with self._blamed(j):
            given = [
                types[i].values(columns[i]) if types[i].labels else columns[i] for i in self._links[j][1]
            ]
            return log_marginal(f"The input {self.names[j]}", self._law(j, given), columns[j])

    def evenly(self, unit: Array) -> Array:
        """Spread inputs over their ranges, whatever their probability. For pilots only.

        Args:
            unit: points of the unit cube, (runs, inputs).

        Returns:
            Inputs that are even between the normal scores ±5 if `unit` is even.
        """
        from scipy.special import ndtr

        unit = self._for_each_input(unit)

        def between_the_tails(j: int, law: Any) -> Array:
            low, high = law.ppf(ndtr(-WIDEST_SCORE)), law.ppf(ndtr(WIDEST_SCORE))
            if hasattr(law, "pmf"):  # only values that can occur
                chances = law.cdf(low + unit[:, j] * (high - low + 1)) - BELOW_A_JUMP
                return law.ppf(np.clip(chances, EDGE, 1 - EDGE))
            return low + unit[:, j] * (high - low)

        return self._along(between_the_tails, len(unit))

    def rederived(self, inputs: Array) -> Array:
        """Work out the derived inputs anew.

        Args:
            inputs: (runs, inputs), whose other columns may have been put together in any way.

        Returns:
            The same rows, with each derived input at the value of its formula.
        """
        if not self.derived:
            return inputs
        return self._along(lambda j, law: law.ppf(0.5) if j in self.derived else inputs[:, j], len(inputs))

    def _for_each_input(self, unit: Array) -> Array:
        """The random inputs take the cube's first coordinates, in their order."""
        if not self.derived:
            return unit
        chances = np.full((len(unit), self.dimensions), 0.5)
        chances[:, np.delete(np.arange(self.dimensions), self.derived)] = unit[:, : self.random_dimensions]
        return chances

    def _along(self, value: Callable[[int, Any], Array], count: int) -> Array:
        """Fill in the inputs in order, each by `value` of its index and its law given those before."""
        inputs = np.empty((self.dimensions, count))
        types = self.types or [REAL] * self.dimensions
        for j, (_, parents) in enumerate(self._links):
            with self._blamed(j):
                given = [types[i].values(inputs[i]) if types[i].labels else inputs[i] for i in parents]
                inputs[j] = np.ma.filled(value(j, self._law(j, given)), np.nan)
            if not np.isfinite(inputs[j]).all():
                row = np.isfinite(inputs[j]).argmin()
                where = "".join(f" at {self.names[i]} = {inputs[i, row]:g}" for i in parents)
                advice = (
                    "Correct its formula"
                    if j in self.derived
                    else "Check its parameters: a scale must be above 0"
                )
                raise DrstratError(f"The law of {self.names[j]} gives {inputs[j, row]}{where}. {advice}.")
            check_whole(f"The input {self.names[j]}", types[j], inputs[j])
        return inputs.T

    def _link(self, j: int, link: Any) -> tuple[Any, list[int]]:
        if j and has_formulas(link):
            return partial(_by_formulas, self.names[: j + 1], link), list(range(j))
        if is_a_law(link) or not callable(link):
            law = distribution(f"The input {self.names[j]}", link, {})
            if np.size(getattr(law, "support", lambda: [0])()[0]) > 1:
                raise DrstratError(
                    f"The law of {self.names[j]} has arrays as parameters. Give each input its own law."
                )
            return law, []
        parents = list(inspect.signature(link).parameters)
        if not parents or not set(parents) <= set(self.names[:j]):
            raise DrstratError(
                f"The law of {self.names[j]} takes ({', '.join(parents)}). Its arguments must be "
                f"inputs that come before it: {', '.join(self.names[:j]) or 'there are none'}."
            )
        return link, [self.names.index(parent) for parent in parents]


def has_formulas(link: Any) -> bool:
    settings = link if isinstance(link, Mapping) and "family" in link else {}
    return is_derived(link) or any(
        isinstance(value, str) for key, value in settings.items() if key != "family"
    )


def _by_formulas(names: Sequence[str], settings: Mapping[str, Any], *earlier: Array) -> Any:
    return distribution(f"The input {names[-1]}", settings, dict(zip(names[:-1], earlier, strict=True)))


class Independent(Chain):
    """Inputs that are independent of each other. The probability of any box is then exact.

    Args:
        marginals: for each input's name, a frozen scipy.stats distribution or a mapping such as
            `{family: norm, scale: 2}`.

    Examples:
        >>> import numpy as np
        >>> import drstrat
        >>> law = drstrat.Independent({"load": {"family": "norm"}, "speed": {"family": "rayleigh", "mean": 10}})
        >>> law.sample(np.random.default_rng(0), 5).shape
        (5, 2)
    """

    def __init__(self, marginals: Mapping[str, Any]) -> None:
        super().__init__(marginals)
        if self.derived or any(parents for _, parents in self._links):
            raise DrstratError("An input's law depends on other inputs. Use Chain in place of Independent.")
        self.marginals = [law for law, _ in self._links]

    def cells(self, lows: Array, highs: Array, rng: np.random.Generator) -> Cells:
        """Cut the law into boxes, lows < x ≤ highs, which must tile the whole space.

        Args:
            lows: (boxes, inputs), with −inf for an open side.
            highs: (boxes, inputs), with inf for an open side.
            rng: not needed for this law.

        Returns:
            The boxes' exact probabilities, and a way to draw from each.
        """
        return BoxCells(self.marginals, lows, highs)

    def atoms(self, most: int) -> tuple[Array, Array] | None:
        """List a law whose inputs all have few values.

        Args:
            most: the longest list that is of use.

        Returns:
            Every combination, (combinations, inputs), and its probability. None if there are more than `most`.
        """
        each = [atoms_of(law, most) for law in self.marginals]
        found = [one for one in each if one is not None]
        if len(found) < len(each) or math.prod(len(values) for values, _ in found) > most:
            return None
        values, masses = zip(*found, strict=True)
        return np.array(list(product(*values))), reduce(np.multiply.outer, masses).ravel()

    def _marginal_quantiles(self, chances: Array) -> Array:
        return self.from_unit(np.repeat(chances[:, None], self.dimensions, axis=1))
