"""The unit in which a quantity g is worked with, so that no answer depends on the output's size."""

from dataclasses import dataclass, replace
from typing import Any, Self

from numpy.typing import ArrayLike

from drstrat.estimates import Estimate
from drstrat.helpers.units import times_unit, unit_for
from drstrat.problems.output import Output
from inner_solvers.arrays import Array


@dataclass(frozen=True)
class Scale:
    """g is worked out from Y / `unit`, which keeps its square within float64."""

    output: Output
    unit: float = 1.0

    @classmethod
    def of(cls, output: Output, *outputs: ArrayLike) -> Self:
        """For these values of Y. An event needs no unit."""
        plain = cls(output)
        return plain if output.is_event else replace(plain, unit=unit_for(*outputs, power=2 * plain.power))

    @property
    def power(self) -> float:
        """That of Y's unit, in g's."""
        return self.output.wohler or 1.0

    @property
    def load_unit(self) -> float:
        """1, unless g is a damage that float64 cannot safely hold itself. It is then shown for Y in this unit."""
        is_beyond = self.output.wohler is not None and unit_for(self.unit, power=self.power) != 1
        return self.unit if is_beyond else 1.0

    def g(self, outputs: Array) -> Array:
        return self.output(outputs / self.unit)

    def shown(self, values: Any) -> Any:
        """Values of g, back in the unit that the user reads."""
        return times_unit(values, self.unit / self.load_unit, self.power)

    def shown_estimate(self, estimate: Estimate) -> Estimate:
        return estimate.times(self.unit / self.load_unit, self.power)
