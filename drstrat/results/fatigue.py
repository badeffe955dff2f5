"""From the mean damage E[Yᵐ], which the backends estimate, to the equivalent load of a lifetime."""

from dataclasses import dataclass, replace

from drstrat.dr_strat.adaptive.outcome import Ranges
from drstrat.estimates import Estimate
from drstrat.problems.base import Problem
from drstrat.problems.output import Output
from drstrat.result import Finding, Outcome, Result

NOTE = (
    "An equivalent load is a root of the mean damage E[Yᵐ], whose estimate is unbiased. The root errs low, by about "
    "(m − 1)/2 times the square of its relative standard error. Any variances shown are the damage's."
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Damage(Finding):
    """The estimates of E[Yᵐ] behind the equivalent loads of the same names."""

    damage: list[Estimate]


def with_equivalent_loads(result: Result) -> Result:
    problem = result.problem
    if not result.replicates or not any(
        each.wohler for each in problem.quantities.values() or [problem.output]
    ):
        return result
    allocation = result.allocation
    if allocation is not None and problem.output.wohler:
        allocation = replace(
            allocation, ranges={name: _ends(problem.output, ends) for name, ends in allocation.ranges.items()}
        )
    replicates = [_converted(outcome, problem) for outcome in result.replicates]
    return replace(result, allocation=allocation, replicates=replicates, notes=[*result.notes, NOTE])


def _converted(outcome: Outcome, problem: Problem) -> Outcome:
    def output_of(name: str) -> Output:
        return problem.quantities[name.partition(":")[0]] if problem.quantities else problem.output

    findings = [
        replace(each, ranges={name: _ends(output_of(name), ends) for name, ends in each.ranges.items()})
        if isinstance(each, Ranges)
        else each
        for each in outcome.findings
    ]
    damage = Damage(damage=[each for each in outcome.estimates if output_of(each.name).wohler])
    estimates = [_load_estimate(output_of(each.name), each) for each in outcome.estimates]
    return replace(outcome, estimates=estimates, findings=[*findings, damage])


def _load(output: Output, damage: float) -> float:
    if output.wohler is None:
        return damage
    repeats = (output.lifetime_cycles or 1) / (output.equivalent_cycles or 1)
    return (repeats * max(damage, 0.0)) ** (1 / output.wohler)


def _ends(output: Output, ends: tuple[float, float]) -> tuple[float, float]:
    return _load(output, ends[0]), _load(output, ends[1])


def _load_estimate(output: Output, damage: Estimate) -> Estimate:
    """The root rises with the damage, so the interval keeps its coverage. The error is by the delta method."""
    if output.wohler is None:
        return damage
    load = _load(output, damage.value)
    error = (
        load * damage.standard_error / (output.wohler * damage.value)
        if load
        else _load(output, damage.standard_error)
    )
    return Estimate(
        name=damage.name, value=load, standard_error=error, interval=_ends(output, damage.interval)
    )
