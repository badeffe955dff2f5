"""How an allocation fares under sets that it was not chosen for."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from drstrat.dr_strat.ambiguity.base import Ambiguity, guarded_sets
from drstrat.dr_strat.outer.objective import Objective
from drstrat.dr_strat.setting import Setting
from drstrat.errors import DrstratError
from drstrat.helpers import checks
from drstrat.result import Allocation, Faced

MOST_SCALES = 100  # each costs a thorough search of every set


class Face:
    """Other sets to judge a finished allocation by. They have no say in the allocation.

    Args:
        sets: a label for each set. None means the backend's own set.
        scales: each set is faced at each of these, in place of its own `scale`.
    """

    def __init__(
        self, sets: Mapping[str, Ambiguity] | None = None, scales: Sequence[float] | None = None
    ) -> None:
        self.sets = {} if sets is None else sets
        if not isinstance(self.sets, Mapping) or not all(
            isinstance(each, Ambiguity) for each in self.sets.values()
        ):
            raise DrstratError(
                "face.sets must give an ambiguity set for each label. "
                "Add one as in +ambiguity@face.sets.moment=moment."
            )
        if isinstance(scales, str) or not isinstance(scales, Sequence | None):
            raise DrstratError(f"face.scales is {scales!r}. Give a list, as in 'face.scales=[0.5,1,2]'.")
        if len(scales or ()) > MOST_SCALES:
            raise DrstratError(f"face.scales has {len(scales or ()):,} entries. Give at most {MOST_SCALES}.")
        self.scales = [checks.number("Each entry of face.scales", scale, least=0) for scale in scales or ()]

    def judge(self, allocation: Allocation, setting: Setting) -> Allocation:
        """Find the worst case under each set.

        Args:
            allocation: a finished one.
            setting: what it was chosen from.

        Returns:
            `allocation`, with `faced` filled in for it and for its Str-M.
        """
        judged = [allocation, allocation.str_m] if allocation.str_m else [allocation]
        found = []
        for label, ambiguity in self.opponents(setting.ambiguity):
            setting.progress(f"Facing {label} at scale {ambiguity.scale:g}")
            try:
                variances = _worst_variances(judged, ambiguity, setting)
            except DrstratError as error:  # the allocation is sound, and must not be lost to a comparison
                setting.notes.append(f"The set {label} at scale {ambiguity.scale:g} was not faced. {error}")
                continue
            found.append([Faced(label=label, scale=ambiguity.scale, variance=each) for each in variances])
        own, *str_m = (
            replace(each, faced=[row[place] for row in found]) for place, each in enumerate(judged)
        )
        return replace(own, str_m=str_m[0] if str_m else None)

    def opponents(self, own: Ambiguity) -> list[tuple[str, Ambiguity]]:
        """List the sets to be faced.

        Args:
            own: the set that the runs were chosen for.

        Returns:
            Each one's label, and the set at each of its scales.
        """
        opponents = []
        sets = self.sets
        if self.scales and not sets:
            sets = {own.name: own}
        for label, ambiguity in sets.items():
            for scale in dict.fromkeys(self.scales or [ambiguity.scale]):
                resized = copy.copy(ambiguity)
                resized.scale = scale
                opponents.append((label, resized))
        return opponents


def _worst_variances(judged: Sequence[Allocation], ambiguity: Ambiguity, setting: Setting) -> list[float]:
    own = setting.ambiguity
    if type(ambiguity) is type(own) and repr(vars(ambiguity)) == repr(vars(own)):
        return [allocation.variance for allocation in judged]
    sets = guarded_sets(ambiguity, setting.problem)
    if any(member.reachable()[setting.reference == 0].any() for member in sets):
        setting.notes.append(
            f"The faced set {ambiguity.name} puts mass where no run is ever drawn, so the estimate would be "
            "biased. Its worst case is given as infinite."
        )
        return [math.inf] * len(judged)
    objective = Objective(setting.objective.form, sets, setting.rng.spawn(1)[0], setting.objective.effort)
    for allocation in judged:
        objective.evaluate(allocation.runs, thorough=True)
    return [float((objective.cuts @ (1 / allocation.runs)).max()) for allocation in judged]
