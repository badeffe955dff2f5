"""What a problem states for all its input models, and none of them reads."""

from collections.abc import Collection, Mapping
from typing import Any

from drstrat.helpers.notes import Kind, Note
from drstrat.problems.laws.families import is_derived


def has_own_dependence(settings: Mapping[str, Any], shared_inputs: Any) -> bool:
    """Whether a model with laws sets aside the problem's `correlation` and `copula`."""
    is_joint = not isinstance(settings.get("inputs", shared_inputs), Mapping)
    return is_joint or bool(settings.keys() & {"correlation", "copula"})


def unused_notes(
    inputs: Any, correlation: Any, copula: Any, with_laws: Collection[Mapping[str, Any]]
) -> list[str]:
    """`with_laws` has the settings of each model that is neither a record nor a column of weights."""
    replacements = [each.get("inputs", {}) for each in with_laws]
    unused = []
    if isinstance(inputs, Mapping):
        unused += [
            f"the law of {name} in problem.inputs"
            for name, law in inputs.items()
            if law is not None and not is_derived(law)
            if all(not isinstance(own, Mapping) or name in own for own in replacements)
        ]
    elif inputs is not None and all("inputs" in each for each in with_laws):
        unused.append("problem.inputs")
    if all(has_own_dependence(each, inputs) for each in with_laws):
        pairs = (("correlation", correlation), ("copula", copula))
        unused += [f"problem.{key}" for key, given in pairs if given is not None]
    text = f"Every input model has its own, so these have no effect: {', '.join(unused)}."
    return [Note(text, Kind.WARNING)] if unused else []
