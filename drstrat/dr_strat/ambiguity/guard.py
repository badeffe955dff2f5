"""The boundary around a plug-in's ambiguity set: whatever goes wrong there is reported under its name."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from functools import cached_property

import numpy as np

from drstrat.errors import DrstratError, PluginError
from inner_solvers import AmbiguitySet, ConicSet, SetError, VarianceForm, WorstCase
from inner_solvers.arrays import Array, BoolArray

MOST_LOAD = 100_000  # of all the sets together
TOLERANCE = 1e-6  # what a conic solver can be held to, in a pmf and in a share of its variance
ROUND_OFF = 1e-14  # of the variance's positive terms, which matters where they nearly cancel


@contextmanager
def blamed_on(label: str) -> Iterator[None]:
    """Within it, any error becomes one of drstrat's, which starts with `label`."""
    try:
        yield
    except DrstratError:
        raise
    except SetError as error:
        raise DrstratError(f"{label}: {error}") from error
    except Exception as error:
        raise PluginError(
            f"{label}: it raised {type(error).__name__}: {str(error).rstrip('.')}. "
            "DRSTRAT_DEBUG=1 shows where."
        ) from error


def check_load(sets: Sequence[AmbiguitySet], points: int) -> None:
    """Refuse sets whose search would take too long."""
    if (load := sum(member.load for member in sets)) > MOST_LOAD:
        raise DrstratError(
            f"Searching this ambiguity set on {points:,} points for {len(sets)} input "
            f"model{'s' * (len(sets) > 1)} is a load of {load:,.0f}, and the limit is {MOST_LOAD:,} "
            "(see docs/reference/problems.md). Bin the input more coarsely, "
            "use fewer models, or set ambiguity=none."
        )


def guard_set(members: AmbiguitySet, label: str, points: int) -> AmbiguitySet:
    """`members` itself if it runs no code of the user's, and otherwise a wrapper that checks its answers."""
    if not isinstance(members, AmbiguitySet):
        raise PluginError(f"{label}: around() must return an AmbiguitySet, not a {type(members).__name__}.")
    if np.shape(getattr(members, "center", ())) != (points,):
        raise PluginError(f"{label}: the set must pass a pmf of {points} points to AmbiguitySet.__init__.")
    is_built_in = type(members).__module__.startswith("inner_solvers.") and not isinstance(members, ConicSet)
    if is_built_in or isinstance(members, GuardedSet):
        return members
    guarded = GuardedSet(members, label)
    if not guarded.contains(members.center, TOLERANCE):  # it gives the first cut
        raise PluginError(f"{label}: it must contain its center, which its own contains() rejects.")
    return guarded


class GuardedSet(AmbiguitySet):
    """A wrong worst case would become a wrong cut and a false lower bound, so each one is checked."""

    def __init__(self, members: AmbiguitySet, label: str) -> None:
        self.center = members.center
        self.members = members
        self._label = label

    def worst_case(
        self, form: VarianceForm, rng: np.random.Generator, *, effort: int = 1, starts: Array | None = None
    ) -> WorstCase:
        with blamed_on(self._label):
            # Copies, so that it is judged by arrays that it cannot have changed.
            case = self.members.worst_case(deepcopy(form), rng, effort=effort, starts=deepcopy(starts))
        self.check(case, form, starts)
        if case.maxima[:, ~self._reached].sum(axis=1).max() > TOLERANCE:
            raise PluginError(
                f"{self._label}: reachable() must mark every point on which a member has mass, "
                "or estimates may be biased."
            )
        return case

    @cached_property
    def _reached(self) -> BoolArray:
        return self.reachable()

    def contains(self, pmf: Array, tolerance: float = 1e-7) -> bool:
        with blamed_on(self._label):
            return bool(self.members.contains(pmf, tolerance))

    def reachable(self) -> BoolArray:
        with blamed_on(self._label):
            reached = np.asarray(self.members.reachable(), dtype=bool)
        if reached.shape != self.center.shape:
            raise PluginError(
                f"{self._label}: reachable() must have shape {self.center.shape}, not {reached.shape}."
            )
        return reached

    def check(self, case: WorstCase, form: VarianceForm, starts: Array | None = None) -> None:
        """Refuse a `case` that is unsound, or whose upper bound a known member exceeds."""
        with blamed_on(self._label):
            fault = find_fault(case, form, self.members, starts)
        if fault:
            raise PluginError(f"{self._label}: its solver returned {fault}. Mend its worst_case or farthest.")


def find_fault(
    case: WorstCase, form: VarianceForm, members: AmbiguitySet | None, known: Array | None = None
) -> str | None:
    """What is wrong with `case`, as a phrase. `known` are members; None for `members` is a set unknown."""
    if not isinstance(case, WorstCase):
        return f"a {type(case).__name__}, not a WorstCase"
    points = len(form.strata)
    if np.shape(case.pmf) != (points,):
        return f"a pmf of shape {np.shape(case.pmf)}, not ({points},)"
    if np.shape(case.maxima)[1:] != (points,) or not len(case.maxima):
        return f"maxima of shape {np.shape(case.maxima)}, not (1 or more, {points})"
    pmfs = np.vstack([case.pmf, case.maxima])
    if not np.isfinite(pmfs).all() or not np.isfinite(case.variance):
        return "NaN or infinity"
    sums = pmfs.sum(axis=1)
    if pmfs.min() < 0 or np.abs(sums - 1).max() > TOLERANCE:
        worst_sum = sums[np.abs(sums - 1).argmax()]
        return f"something that is not a pmf (least mass {pmfs.min():.3g}, sum {worst_sum:.7g})"
    values = form.value(pmfs)
    slack = TOLERANCE * values[0] + ROUND_OFF * (form.square_weights * pmfs[0] ** 2).sum()
    if abs(case.variance - values[0]) > slack:
        return f"a variance of {case.variance:.7g} that its pmf does not attain (it gives {values[0]:.7g})"
    if abs(values[1:].max() - values[0]) > slack:
        return "maxima of which its pmf is not the largest"
    if case.upper_bound is not None and not case.upper_bound >= case.variance - slack:
        return f"an upper bound of {case.upper_bound:.7g} on a variance of {case.variance:.7g}"
    if members is None:
        return None
    if not members.contains(pmfs[0], TOLERANCE):
        return "a pmf that its set's contains() rejects"
    if not all(members.contains(pmf, TOLERANCE) for pmf in pmfs[1:] if not np.array_equal(pmf, pmfs[0])):
        return "one of its maxima, each of which becomes a cut, that its set's contains() rejects"
    rivals = members.center[None] if known is None else np.vstack([members.center, known])
    reached = form.value(rivals).max()
    if case.upper_bound is not None and case.upper_bound < reached * (1 - TOLERANCE) - slack:
        return f"an upper bound of {case.upper_bound:.7g}, though a member reaches {reached:.7g}"
    return None
