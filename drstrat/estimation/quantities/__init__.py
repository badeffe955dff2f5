"""The kinds of quantity. To add one, write its class in a module here, and list it in `KINDS`."""

from drstrat.estimation.quantities.base import Quantity
from drstrat.estimation.quantities.damage import Damage
from drstrat.estimation.quantities.event import Event
from drstrat.estimation.quantities.mean import Mean
from drstrat.estimation.quantities.quantile import Quantile
from drstrat.problems.output import Output

# An output goes to the first kind that answers it.
KINDS: tuple[type[Quantity], ...] = (Event, Quantile, Damage, Mean)


def quantity_of(output: Output) -> Quantity:
    return next(kind(output) for kind in KINDS if kind.answers(output))
