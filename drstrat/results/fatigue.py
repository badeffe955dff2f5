"""What a study of fatigue adds to its result: the equivalent loads, and a warning of negative ones."""

from dataclasses import replace

import numpy as np

from drstrat.estimates import Estimate
from drstrat.estimation.quantities.damage import DAMAGE_NOTES, Damage, MeanDamage
from drstrat.estimation.widening import allowing_for
from drstrat.helpers.notes import Kind, Note
from drstrat.result import Outcome, Result
from drstrat.sampling.load_unit import load_unit_of


def with_equivalent_loads(result: Result) -> Result:
    """Most backends estimate the mean damage E[Yᵐ] as any other mean. One that uses `Damage` gives the loads itself."""
    outputs = result.problem.task().outputs
    if not result.replicates or not any(each.wohler for each in outputs.values()):
        return result
    result = _with_notes(result, _negative_load_notes(result))
    if result.found(MeanDamage):
        return result

    def with_loads(outcome: Outcome) -> Outcome:
        estimates, damages = [], []
        for found in outcome.estimates:
            output = outputs.get(found.name.partition(":")[0], result.problem.output)
            if output.wohler:
                damages.append(found)
                found = _as_a_load(Damage(output), found).times(load_unit_of(outcome))
            estimates.append(found)
        return replace(outcome, estimates=estimates, findings=[*outcome.findings, MeanDamage(damage=damages)])

    if (unit := load_unit_of(result.replicates[0])) != 1:
        result = _with_notes(
            result, [f"To fit a float64, any damage that is shown is that of Y / {unit:.6g}."]
        )
    return replace(
        result, replicates=list(map(with_loads, result.replicates)), notes=[*result.notes, *DAMAGE_NOTES]
    )


def _as_a_load(quantity: Damage, damage: Estimate) -> Estimate:
    load = quantity.load_estimate(damage)
    return allowing_for(load, quantity.load_estimate(damage.with_inputs)) if damage.with_inputs else load


def _negative_load_notes(result: Result) -> list[str]:
    """An equivalent load is made of ranges, so a negative one is a code for a failure, or another quantity."""
    notes: list[str] = []
    for name in dict.fromkeys(each.of for each in result.problem.task().outputs.values() if each.wohler):
        loads = result.named_outputs.get(name or "", result.outputs)
        if loads is not None and (negative := int(np.sum(loads < 0))):
            text = (
                f"{name or 'Y'} is negative in {negative:,} of {len(loads):,} runs, down to {np.nanmin(loads):g}, and "
                "an equivalent load never is. The damage takes each as positive. If they stand for failed runs, "
                "list them in failure_values, or return NaN."
            )
            notes.append(Note(text, Kind.WARNING))
    return notes


def _with_notes(result: Result, notes: list[str]) -> Result:
    """They are the first replication's too, so that they do not outlast this question."""
    first, *others = result.replicates
    first = replace(first, notes=list(dict.fromkeys([*first.notes, *notes])))
    return replace(result, replicates=[first, *others], notes=list(dict.fromkeys([*result.notes, *notes])))
