"""A finished study of weighted runs, judged by sets that had no say in it."""

from dataclasses import asdict, replace
from typing import Any

from drstrat.dr_strat.ambiguity.base import Ambiguity
from drstrat.dr_strat.face import Face
from drstrat.errors import DrstratError
from drstrat.estimation.sample import Sample
from drstrat.result import Allocation, Faced, Result
from drstrat.reuse.judged import judged_by

TRUSTING = "trusting"  # the key of result.json for the same study with no set


def against_trusting(robust: Result, trusting: Result, own: Ambiguity, face: Face) -> Result:
    """`robust`, with the worst case of both studies under its `own` set and under each of `face`."""
    if robust.allocation is None or robust.found(Sample) is None:
        raise DrstratError(
            f"backend={robust.backend} shares no runs by a min-max on this problem, so no set changes them. "
            "Use backend=dr_adaptive, and name a set other than none."
        )
    faced: list[list[Faced]] = [[], []]
    notes = []
    for label, ambiguity in face.opponents(own):
        try:
            worst = [_allocation(each, ambiguity).variance for each in (robust, trusting)]
        except DrstratError as error:  # the study is sound, and must not be lost to a comparison
            notes.append(f"The set {label} at scale {ambiguity.scale:g} was not faced. {error}")
            continue
        for found, variance in zip(faced, worst, strict=True):
            found.append(Faced(label=label, scale=ambiguity.scale, variance=variance))
    under_its_own = _allocation(trusting, own)
    entry: dict[str, Any] = {
        "worst_case_variance": under_its_own.variance,
        "nominal_variances": under_its_own.nominal_variances,
        "faced": list(map(asdict, faced[1])),
    }
    return replace(
        robust,
        allocation=replace(robust.allocation, faced=faced[0]),
        notes=[*robust.notes, *notes],
        entries={**robust.entries, TRUSTING: entry},
    )


def _allocation(result: Result, ambiguity: Ambiguity) -> Allocation:
    sample = result.found(Sample)
    assert sample is not None
    allocation = judged_by(ambiguity, result.problem, sample, result.replicates[0], result.seed).allocation
    if allocation is None:
        raise DrstratError("It needs an input model to lie around.")
    return allocation
