"""For the backends that estimate the mean damage E[Yᵐ] as any other mean: its equivalent load."""

from dataclasses import replace

from drstrat.estimation.quantities.damage import Damage, MeanDamage
from drstrat.result import Outcome, Result


def with_equivalent_loads(result: Result) -> Result:
    """A backend that reads its runs through `Damage` has given the loads already."""
    outputs = result.problem.task().outputs
    if not result.replicates or result.found(MeanDamage) or not any(each.wohler for each in outputs.values()):
        return result

    def with_loads(outcome: Outcome) -> Outcome:
        estimates, damages = [], []
        for found in outcome.estimates:
            output = outputs.get(found.name.partition(":")[0], result.problem.output)
            estimates.append(Damage(output).load_estimate(found) if output.wohler else found)
            damages += [found] if output.wohler else []
        return replace(outcome, estimates=estimates, findings=[*outcome.findings, MeanDamage(damage=damages)])

    return replace(
        result, replicates=list(map(with_loads, result.replicates)), notes=[*result.notes, *Damage.notes]
    )
