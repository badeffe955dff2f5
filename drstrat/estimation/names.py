"""The names of estimates, such as `coast`, `cvar:coast` and `blade:cvar:coast`."""

from collections.abc import Collection, Mapping, Sequence

from drstrat.problems.output import Output
from drstrat.problems.task import UNNAMED


def estimate_name(quantity: str, statistics: Sequence[str], model: str, models: Collection[str]) -> list[str]:
    """A name for each of a quantity's statistics under one input model. It leaves out what goes without saying."""
    if len(statistics) == 1:
        own = [model or statistics[0]]
    else:
        own = [f"{statistic}:{model}" if len(models) > 1 else statistic for statistic in statistics]
    if quantity == UNNAMED:
        return own
    return [quantity if name == statistics[0] else f"{quantity}:{name}" for name in own]


def output_of(name: str, outputs: Mapping[str, Output]) -> Output:
    """That of the estimate with this name, among a task's."""
    return outputs.get(name.partition(":")[0]) or next(iter(outputs.values()))
